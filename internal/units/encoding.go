package units

import (
	"encoding/json"
	"strconv"
)

// Rates and sizes are written to JSON as plain numbers, so that fields such as
// rate_bps stay numeric, and are read from such a number or from text with a
// unit. Durations and shares are text both ways. All four are command-line flags.

// Set reads the rate from a flag.
func (r *Rate) Set(text string) (err error) { *r, err = ParseRate(text); return err }

// Set reads the size from a flag.
func (b *Bytes) Set(text string) (err error) { *b, err = ParseBytes(text); return err }

// Set reads the share from a flag.
func (s *Share) Set(text string) (err error) { *s, err = ParsePercent(text); return err }

// Set reads the duration from a flag.
func (d *Duration) Set(text string) error {
	parsed, err := ParseDuration(text)
	*d = Duration(parsed)
	return err
}

// Type names the value in a flag's help.
func (*Rate) Type() string { return "rate" }

// Type names the value in a flag's help.
func (*Bytes) Type() string { return "size" }

// Type names the value in a flag's help.
func (*Share) Type() string { return "percent" }

// Type names the value in a flag's help.
func (*Duration) Type() string { return "duration" }

// UnmarshalJSON reads bits per second, or text with a unit.
func (r *Rate) UnmarshalJSON(data []byte) error { return unmarshalCount(data, (*int64)(r), r.Set) }

// UnmarshalJSON reads a count of bytes, or text with a unit.
func (b *Bytes) UnmarshalJSON(data []byte) error { return unmarshalCount(data, (*int64)(b), b.Set) }

// UnmarshalJSON reads text with a unit.
func (d *Duration) UnmarshalJSON(data []byte) error { return unmarshalText(data, d.Set) }

// UnmarshalJSON reads a percentage.
func (s *Share) UnmarshalJSON(data []byte) error { return unmarshalText(data, s.Set) }

// MarshalText writes the duration with its unit.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// MarshalText writes the share as a percentage.
func (s Share) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

func unmarshalCount(data []byte, count *int64, set func(string) error) error {
	if number, err := strconv.ParseInt(string(data), 10, 64); err == nil {
		*count = number
		return nil
	}
	return unmarshalText(data, set)
}

// unmarshalText passes a bare number to set too, so that the error asks for a unit.
func unmarshalText(data []byte, set func(string) error) error {
	text := string(data)
	if text == "null" {
		return nil
	}
	if len(data) > 0 && data[0] == '"' {
		if err := json.Unmarshal(data, &text); err != nil {
			return err
		}
	}
	return set(text)
}
