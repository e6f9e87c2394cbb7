//go:build linux

// Package payload moves and checks the bytes of a task at little cost in CPU
// and none in lasting memory.
package payload

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"

	"golang.org/x/sys/unix"
)

// period is prime, so data that slipped by a whole number of segments or pages
// does not match the pattern by chance.
const period = 262139

// Pattern is an endless sequence of bytes that depends only on a seed. Its one
// period lies in a mapping, which unlike the heap goes back to the system at once.
type Pattern struct{ data []byte }

// NewPattern returns a pattern of which the first size bytes may be used.
func NewPattern(seed uint64, size int64) (*Pattern, error) {
	data, err := unix.Mmap(-1, 0, int(max(1, min(size, period))), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_POPULATE)
	if err != nil {
		return nil, fmt.Errorf("make a payload: %w", err)
	}
	p := &Pattern{data: data}
	random := rand.NewPCG(seed, period)
	rest := p.data
	for ; len(rest) >= 8; rest = rest[8:] {
		binary.LittleEndian.PutUint64(rest, random.Uint64())
	}
	copy(rest, binary.LittleEndian.AppendUint64(nil, random.Uint64()))
	return p, nil
}

// Close releases the pattern.
func (p *Pattern) Close() { _ = unix.Munmap(p.data) }

// Send writes the bytes from offset up to end. It copies them: sendfile would
// not, but its packets hold only 17 pages, and each packet costs CPU on every hop.
func (p *Pattern) Send(conn io.Writer, offset, end int64) error {
	for offset < end {
		start := offset % period
		count := min(period-start, end-offset)
		if _, err := conn.Write(p.data[start : start+count]); err != nil {
			return err
		}
		offset += count
	}
	return nil
}

// Copy writes the first size bytes to w.
func (p *Pattern) Copy(w io.Writer, size int64) error {
	for ; size > 0; size -= period {
		if _, err := w.Write(p.data[:min(size, period)]); err != nil {
			return err
		}
	}
	return nil
}

// Matches reports whether data is what the pattern holds at offset.
func (p *Pattern) Matches(data []byte, offset int64) bool {
	for len(data) > 0 {
		want := p.data[offset%period:]
		n := min(len(want), len(data))
		if n == 0 || !bytes.Equal(data[:n], want[:n]) {
			return false
		}
		data, offset = data[n:], offset+int64(n)
	}
	return true
}
