//go:build linux

package linkshaper

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// newEgressLab needs the whole of the Queue back end.
func newEgressLab(t *testing.T, config Config) *lab {
	config.Backend = Queue
	l := newLab(t, config)
	if warnings := l.Warnings(); len(warnings) > 0 {
		testenv.Lacking(t, "needs netfilter's egress hook: %s", warnings[0])
	}
	return l
}

func udpPacket(t *testing.T, from, to net.IP, port int) []byte {
	udp := &layers.UDP{SrcPort: 9, DstPort: layers.UDPPort(port)}
	return ipPacket(t, from, to, layers.IPProtocolUDP, udp)
}

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func ipPacket(t *testing.T, from, to net.IP, protocol layers.IPProtocol, segment transport) []byte {
	var ip interface {
		gopacket.SerializableLayer
		gopacket.NetworkLayer
	} = &layers.IPv6{Version: 6, HopLimit: 9, NextHeader: protocol, SrcIP: from, DstIP: to}
	if from.To4() != nil {
		ip = &layers.IPv4{Version: 4, TTL: 9, Protocol: protocol, SrcIP: from, DstIP: to}
	}
	check(t, segment.SetNetworkLayerForChecksum(ip))
	buffer := gopacket.NewSerializeBuffer()
	check(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, segment, gopacket.Payload("odd bytes")))
	return buffer.Bytes()
}

func TestOffloadedChecksumsAreCompleted(t *testing.T) {
	v4, v6 := net.IP{10, 0, 0, 1}, net.ParseIP("fd00::1")
	for _, c := range []struct {
		wrapping                   []byte
		packet                     []byte
		protocol                   uint32
		addresses, segment, offset int
	}{
		{[]byte{0x81, 0, 0, 7, 0x08, 0}, udpPacket(t, v4, v4, 7), unix.IPPROTO_UDP, 12, 20, 6},
		{[]byte{0x88, 0xa8, 0, 7, 0x81, 0, 0, 8, 0x86, 0xdd}, udpPacket(t, v6, v6, 7), unix.IPPROTO_UDP, 8, 40, 6},
		{[]byte{0x88, 0x47, 0, 1, 0, 9, 0, 2, 1, 9}, ipPacket(t, v4, v4, layers.IPProtocolTCP, &layers.TCP{SYN: true}), unix.IPPROTO_TCP, 12, 20, 16},
	} {
		right := slices.Concat(make([]byte, etherTypeOffset), c.wrapping, c.packet)
		with := func(checksum uint16) []byte {
			frame := slices.Clone(right)
			binary.BigEndian.PutUint16(frame[len(frame)-len(c.packet)+c.segment+c.offset:], checksum)
			return frame
		}
		pseudoHeader := onesSum(c.protocol+uint32(len(c.packet)-c.segment), c.packet[c.addresses:c.segment])
		for _, pair := range [][2][]byte{{with(pseudoHeader), right}, {slices.Clone(right), right}, {with(0xbad), with(0xbad)}} {
			if completeChecksum(pair[0]); !bytes.Equal(pair[0], pair[1]) {
				t.Errorf("got  %x\nwant %x", pair[0], pair[1])
			}
		}
		for length := ethernetHeader; length < len(right); length++ {
			short := with(pseudoHeader)[:length:length]
			if completeChecksum(short); !bytes.Equal(short, with(pseudoHeader)[:length]) {
				t.Errorf("a frame cut to %d bytes was changed", length)
			}
		}
	}
}

// The receiver queues such a packet, so the sender must not hold it too.
func TestShapeDelaysIPFromAPacketSocketOnce(t *testing.T) {
	const delay = 400 * time.Millisecond
	a, b := newLab(t, Config{}).chain(1, both(Shape{Delay: delay}))
	f, w := newFlow(t, a, b), newWire(t, a, b)
	packet := udpPacket(t, a.node.Addr.AsSlice(), b.node.Addr.AsSlice(), f.to.LocalAddr().(*net.UDPAddr).Port)
	checkDelay(t, delay, func() time.Duration {
		start := time.Now()
		w.send(frameKind{header: append([]byte{0x08, 0x00}, packet...)}, 100)
		if len(f.receive(1, patience)) != 1 {
			t.Fatal("the packet was lost")
		}
		return time.Since(start)
	})
}

// A VLAN interface keeps the tag apart from the frame, and leaves checksums to the hardware.
func TestVLANsCarryTCP(t *testing.T) {
	const delay = 200 * time.Millisecond
	l := newEgressLab(t, Config{})
	a, b := l.chain(1, both(Shape{Delay: delay}))
	for ns, peer := range map[*Namespace]*Namespace{a: b, b: a} {
		err := ns.Do(func() error {
			vlan := &netlink.Vlan{LinkAttrs: netlink.LinkAttrs{Name: "tagged", ParentIndex: int(ns.sortedPorts()[0].index)}, VlanId: 7}
			if err := netlink.LinkAdd(vlan); err != nil {
				return err
			}
			return errors.Join(netlink.LinkSetGSOMaxSegs(vlan, 1), netlink.LinkSetUp(vlan),
				netlink.RouteReplace(&netlink.Route{Dst: netlink.NewIPNet(peer.node.Addr.AsSlice()), LinkIndex: vlan.Index}))
		})
		if errors.Is(err, unix.EOPNOTSUPP) && !*needBoth {
			t.Skip("needs the kernel module 8021q; scripts/test-netem runs it")
		}
		check(t, err)
	}
	if took := timeTransfer(t, a, b, 30_000); took < 2*delay {
		t.Errorf("more than a first window arrived after %v", took)
	}
	checkDelay(t, delay, newFlow(t, a, b).oneWay)
	l.checkNoUnaskedDrops()
}

func TestFramesThatCannotBeCarriedAreCounted(t *testing.T) {
	l := newEgressLab(t, Config{})
	a, b := l.chain(1, both(Shape{}))
	w := newWire(t, a, b)
	const fullBytes = 1500 + ethernetHeader + vlanTagBytes
	tagged := frameKind{header: []byte{0x81, 0, 0, 7, 0x88, 0xb5}}
	check(t, a.Do(func() error {
		return netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: b.node.Name}}, 9000)
	}))
	w.send(tagged, fullBytes+1)
	w.send(tagged, fullBytes)
	if got, drops := len(w.receive())+vlanTagBytes, l.stats().UnaskedDrops; got != fullBytes || drops != 1 {
		t.Errorf("a frame of %d bytes arrived after %d unasked drops, want %d after 1", got, drops, fullBytes)
	}

	// Frames that overflow the socket show as a gap in the numbers.
	const sent = 2000
	check(t, unix.SetsockoptInt(int(a.shaper.(*packetQueue).socket), unix.SOL_SOCKET, unix.SO_RCVBUF, 1))
	for range sent {
		w.send(frameKinds[0], 100)
	}
	if got, drops := w.countAll(l, l.links[0]), int(l.stats().UnaskedDrops)-1; got+drops != sent {
		t.Errorf("%d frames arrived and %d were counted as dropped, of %d", got, drops, sent)
	}
}

func TestQueueWorksWithoutTheEgressHookAndSaysSo(t *testing.T) {
	testenv.Root(t)
	config, err := Config{}.withDefaults()
	check(t, err)
	n, err := newNetwork(config, candidate{backend: Queue}, congestionControl{})
	check(t, err)
	defer func() { check(t, n.Close()) }()
	l := &lab{Network: n, t: t}
	const delay = 200 * time.Millisecond
	a, b := l.chain(1, both(Shape{Delay: delay}))
	checkDelay(t, delay, newFlow(t, a, b).oneWay)
	checkDelay(t, 2*delay, newPinger(t, a, b).roundTrip)
	check(t, errors.Join(l.Audit(), l.RemoveLinks(l.links)))
	if len(n.Warnings()) != 1 {
		t.Errorf("the warnings are %q", n.Warnings())
	}
}
