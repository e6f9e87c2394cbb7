// Package wire is what agents say to their hub and to each other.
//
// The encoding is written out field by field because thousands of agents run
// on one host: gob and JSON build tables by reflection on first use, and each
// agent would pay for its own copy in memory and start-up time.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
)

var errMalformed = errors.New("malformed message")

// Message is one of the types in this package.
type Message interface {
	// code names each field once, and so serves for both directions.
	code(c *coder)
}

// coder appends fields to data or, if reading, consumes them from it.
type coder struct {
	data    []byte
	reading bool
	bad     bool
}

// Append encodes a message after buffer.
func Append(buffer []byte, m Message) []byte {
	c := coder{data: append(buffer, kindOf(m))}
	m.code(&c)
	return c.data
}

// Decode reads what Append wrote. The message does not refer to data.
func Decode(data []byte) (Message, error) {
	if len(data) == 0 || int(data[0]) >= len(kinds) {
		return nil, errMalformed
	}
	m := kinds[data[0]].make()
	c := coder{data: data[1:], reading: true}
	if m.code(&c); c.bad || len(c.data) > 0 {
		return nil, errMalformed
	}
	return m, nil
}

type kind struct {
	make func() Message
	is   func(Message) bool
}

func kindFor[T any, P interface {
	*T
	Message
}]() kind {
	return kind{
		make: func() Message { return P(new(T)) },
		is:   func(m Message) bool { _, ok := m.(P); return ok },
	}
}

func kindOf(m Message) byte {
	for i, k := range kinds {
		if k.is(m) {
			return byte(i)
		}
	}
	panic(fmt.Sprintf("wire: %T is not in the table of kinds", m))
}

type integer interface {
	~int | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

func number[T integer](c *coder, v *T) {
	if !c.reading {
		c.data = binary.AppendVarint(c.data, int64(*v))
		return
	}
	value, n := binary.Varint(c.data)
	if n <= 0 {
		c.bad = true
		return
	}
	*v, c.data = T(value), c.data[n:]
}

func float[T ~float64](c *coder, v *T) {
	bits := math.Float64bits(float64(*v))
	if number(c, &bits); c.reading {
		*v = T(math.Float64frombits(bits))
	}
}

func flag(c *coder, v *bool) {
	var bit uint8
	if *v {
		bit = 1
	}
	if number(c, &bit); c.reading {
		*v = bit != 0
	}
}

// length codes a count of things that each take at least a byte, so a damaged
// count cannot make the reader allocate out of proportion to the message.
func length(c *coder, n int) int {
	if number(c, &n); c.reading && (c.bad || n < 0 || n > len(c.data)) {
		c.bad = true
		return 0
	}
	return n
}

func text[T ~string](c *coder, v *T) {
	n := length(c, len(*v))
	if c.reading {
		*v, c.data = T(c.data[:n]), c.data[n:]
	} else {
		c.data = append(c.data, *v...)
	}
}

func list[T any](c *coder, v *[]T, each func(*coder, *T)) {
	if n := length(c, len(*v)); c.reading && n > 0 {
		*v = make([]T, n)
	}
	for i := range *v {
		each(c, &(*v)[i])
	}
}

func address(c *coder, v *netip.Addr) {
	raw := string(v.AsSlice())
	if text(c, &raw); c.reading {
		*v, _ = netip.AddrFromSlice([]byte(raw))
	}
}
