//go:build linux

package capture

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"
)

// This file writes pcapng itself: gopacket's writer imports its decoders, whose
// initialisers cost every node 2 ms and 240 KB. The tests compare the two.

const (
	sectionBlock, interfaceBlock, packetBlock = 0x0a0d0d0a, 1, 6

	optionEnd                        = 0
	optionApplication                = 4    // of a section
	optionName, optionResolution     = 2, 9 // of an interface
	optionDirection, optionDropCount = 2, 4 // of a packet

	byteOrderMagic    = 0x1a2b3c4d
	linkTypeEthernet  = 1
	nanoseconds       = 9 // a resolution of 10⁻⁹ s
	inbound, outbound = 1, 2
)

var order = binary.LittleEndian

// file is a pcapng stream that describes each interface before its first packet.
type file struct {
	writer  *bufio.Writer
	snaplen int
	ids     map[string]uint32
	missed  uint64
	buffer  block // reused for each block
}

func newFile(out io.Writer, firstInterface string, snaplen int) (*file, error) {
	f := &file{writer: bufio.NewWriter(out), snaplen: snaplen, ids: map[string]uint32{}}
	const major, minor, unknownLength = 1, 0, math.MaxUint32
	section := f.begin(sectionBlock).words(byteOrderMagic, major|minor<<16, unknownLength, unknownLength)
	if err := f.finish(section.option(optionApplication, []byte("testbed"))); err != nil {
		return nil, err
	}
	if err := f.describe(firstInterface); err != nil {
		return nil, err
	}
	return f, f.writer.Flush()
}

func (f *file) describe(name string) error {
	f.ids[name] = uint32(len(f.ids))
	b := f.begin(interfaceBlock).words(linkTypeEthernet, uint32(f.snaplen))
	return f.finish(b.option(optionName, []byte(name)).option(optionResolution, []byte{nanoseconds}))
}

func (f *file) write(p packet) error {
	if _, known := f.ids[p.interfaceName]; !known {
		if err := f.describe(p.interfaceName); err != nil {
			return err
		}
	}
	at, direction := p.at.UnixNano(), uint32(inbound)
	if p.outgoing {
		direction = outbound
	}
	b := f.begin(packetBlock).words(f.ids[p.interfaceName], uint32(at>>32), uint32(at), uint32(len(p.data)), uint32(p.length))
	b = b.padded(p.data).option(optionDirection, order.AppendUint32(nil, direction))
	if p.missedSoFar > f.missed {
		b, f.missed = b.option(optionDropCount, order.AppendUint64(nil, p.missedSoFar-f.missed)), p.missedSoFar
	}
	return f.finish(b)
}

// A block is its type, its length, a body, options, and its length again.
type block []byte

func (f *file) begin(kind uint32) block { return f.buffer[:0].words(kind, 0) }

func (f *file) finish(b block) error {
	b = b.option(optionEnd, nil)
	length := uint32(len(b) + 4)
	order.PutUint32(b[4:], length)
	f.buffer = b.words(length)
	_, err := f.writer.Write(f.buffer)
	return err
}

func (b block) words(values ...uint32) block {
	for _, value := range values {
		b = order.AppendUint32(b, value)
	}
	return b
}

// padded appends data, and zeros up to a whole word.
func (b block) padded(data []byte) block {
	return append(append(b, data...), make([]byte, -len(data)&3)...)
}

func (b block) option(code uint32, value []byte) block {
	return b.words(code | uint32(len(value))<<16).padded(value)
}
