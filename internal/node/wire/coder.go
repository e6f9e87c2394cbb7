// Package wire is what agents say to their hub and to each other.
//
// A message is its kind's number and then its fields in order, with no names.
// gob and JSON build tables for each type on first use, and each of a host's
// thousands of agents would pay for its own copy in memory and start-up time.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/record"
)

var errMalformed = errors.New("malformed message")

// Message is a pointer to one of the structs in kinds. Their fields are exported, and are
// numbers, booleans, strings, addresses, samples, or lists and structs of those.
type Message interface{ message() }

var addressType = reflect.TypeFor[netip.Addr]()

// Append encodes a message after buffer.
func Append(buffer []byte, m Message) []byte {
	return encode(append(buffer, numberOf(m, kinds)), reflect.ValueOf(m).Elem())
}

// Decode reads what Append wrote. The message does not refer to data.
func Decode(data []byte) (Message, error) {
	if len(data) == 0 || int(data[0]) >= len(kinds) {
		return nil, errMalformed
	}
	m, d := reflect.New(reflect.TypeOf(kinds[data[0]]).Elem()), decoder{data: data[1:]}
	if d.decode(m.Elem()); d.bad || len(d.data) > 0 {
		return nil, errMalformed
	}
	return m.Interface().(Message), nil
}

func numberOf[T any](value T, table []T) byte {
	number := slices.IndexFunc(table, func(kind T) bool { return reflect.TypeOf(kind) == reflect.TypeOf(value) })
	if number < 0 {
		panic(fmt.Sprintf("wire: %T is not in its table of kinds", value))
	}
	return byte(number)
}

func encode(data []byte, v reflect.Value) []byte {
	switch kind := v.Kind(); {
	case v.CanInt():
		return binary.AppendVarint(data, v.Int())
	case v.CanUint():
		return binary.AppendVarint(data, int64(v.Uint()))
	case v.CanFloat():
		return binary.AppendVarint(data, int64(math.Float64bits(v.Float())))
	case kind == reflect.Bool && v.Bool():
		return binary.AppendVarint(data, 1)
	case kind == reflect.Bool:
		return binary.AppendVarint(data, 0)
	case kind == reflect.String:
		return append(binary.AppendVarint(data, int64(v.Len())), v.String()...)
	case kind == reflect.Interface:
		number := numberOf(v.Interface().(record.Sample), record.SampleKinds)
		return encode(binary.AppendVarint(data, int64(number)), v.Elem())
	case v.Type() == addressType:
		return encode(data, reflect.ValueOf(string(v.Interface().(netip.Addr).AsSlice())))
	case kind == reflect.Struct:
		for i := range v.NumField() {
			data = encode(data, v.Field(i))
		}
		return data
	case kind == reflect.Slice:
		data = binary.AppendVarint(data, int64(v.Len()))
	}
	for i := range v.Len() {
		data = encode(data, v.Index(i))
	}
	return data
}

type decoder struct {
	data []byte
	bad  bool
}

func (d *decoder) decode(v reflect.Value) {
	switch kind := v.Kind(); {
	case v.CanInt():
		v.SetInt(d.number())
	case v.CanUint():
		v.SetUint(uint64(d.number()))
	case v.CanFloat():
		v.SetFloat(math.Float64frombits(uint64(d.number())))
	case kind == reflect.Bool:
		v.SetBool(d.number() != 0)
	case kind == reflect.String:
		v.SetString(string(d.bytes()))
	case kind == reflect.Interface:
		sample := reflect.New(reflect.TypeOf(record.SampleKinds[d.below(len(record.SampleKinds))])).Elem()
		d.decode(sample)
		v.Set(sample)
	case v.Type() == addressType:
		*v.Addr().Interface().(*netip.Addr), _ = netip.AddrFromSlice(d.bytes())
	case kind == reflect.Struct:
		for i := range v.NumField() {
			d.decode(v.Field(i))
		}
	default:
		if kind == reflect.Slice {
			// Each item takes a byte or more, so a damaged count cannot allocate out of proportion.
			count := d.below(len(d.data))
			v.Grow(count)
			v.SetLen(count)
		}
		for i := 0; i < v.Len() && !d.bad; i++ {
			d.decode(v.Index(i))
		}
	}
}

func (d *decoder) number() int64 {
	value, size := binary.Varint(d.data)
	d.data, d.bad = d.data[max(size, 0):], d.bad || size <= 0
	return value
}

// below reads a number from 0 up to but without limit.
func (d *decoder) below(limit int) int {
	value := d.number()
	if d.bad = d.bad || value < 0 || value >= int64(limit); d.bad {
		return 0
	}
	return int(value)
}

func (d *decoder) bytes() []byte {
	size := d.below(len(d.data))
	if d.bad = d.bad || size > len(d.data); d.bad {
		return nil
	}
	text := d.data[:size]
	d.data = d.data[size:]
	return text
}
