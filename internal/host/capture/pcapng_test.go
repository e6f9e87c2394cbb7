//go:build linux

package capture

import (
	"bytes"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

func TestFileHasTheBytesThatGopacketWrites(t *testing.T) {
	const snaplen = 96
	names := []string{"lo", "sat-1-2", "sat-10-2", "gs-london"} // every remainder of padding
	describe := func(name string) pcapgo.NgInterface {
		return pcapgo.NgInterface{Name: name, LinkType: layers.LinkTypeEthernet, SnapLength: snaplen}
	}
	var got, want bytes.Buffer
	ours, err := newFile(&got, names[0], snaplen)
	check(t, err)
	theirs, err := pcapgo.NewNgWriterInterface(&want, describe(names[0]), pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "testbed"}})
	check(t, err)

	for i := range 20 {
		id := i % len(names)
		p := packet{
			at: time.Unix(1_700_000_000, int64(i)), interfaceName: names[id], outgoing: i%3 == 0,
			data: bytes.Repeat([]byte{byte(i)}, snaplen-i), length: 1500, missedSoFar: uint64(i / 7 * 5),
		}
		check(t, ours.write(p))

		if i == id && i > 0 {
			_, err := theirs.AddInterface(describe(names[id]))
			check(t, err)
		}
		options := pcapgo.NgPacketOptions{Flags: &pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionInbound}}
		if p.outgoing {
			options.Flags.Direction = pcapgo.NgEpbFlagDirectionOutbound
		}
		if i > 0 && i%7 == 0 {
			options.DropCount = new(uint64(5))
		}
		info := gopacket.CaptureInfo{Timestamp: p.at, CaptureLength: len(p.data), Length: p.length, InterfaceIndex: id}
		check(t, theirs.WritePacketWithOptions(info, p.data, options))
	}
	check(t, ours.writer.Flush())
	check(t, theirs.Flush())
	if !bytes.Equal(got.Bytes(), want.Bytes()) {
		t.Errorf("wrote\n%x\nand gopacket\n%x", got.Bytes(), want.Bytes())
	}
}
