// Package record holds the facts that a run produces, in the form in which
// agents, workers, the simulator and the result files pass them on. All times
// are scenario time, counted from the scenario's start.
package record

import (
	"bytes"
	"math"
	"strconv"
	"time"
)

// Time is a time or a duration that may not be known. In JSON it is a number
// of seconds, or null.
type Time struct {
	Value time.Duration
	Known bool
}

// At returns a known Time.
func At(value time.Duration) Time { return Time{Value: value, Known: true} }

// String returns seconds to the microsecond, or "" if the time is not known.
func (t Time) String() string {
	if !t.Known {
		return ""
	}
	return strconv.FormatFloat(float64(t.Value.Round(time.Microsecond)/time.Microsecond)/1e6, 'f', -1, 64)
}

// ParseTime reads what String writes.
func ParseTime(text string) (Time, error) {
	if text == "" {
		return Time{}, nil
	}
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return Time{}, err
	}
	return At(time.Duration(math.Round(seconds * 1e9))), nil
}

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) {
	if !t.Known {
		return []byte("null"), nil
	}
	return []byte(t.String()), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(data []byte) (err error) {
	*t, err = ParseTime(string(bytes.TrimSuffix(data, []byte("null"))))
	return err
}

// Milliseconds returns d in milliseconds, to the microsecond.
func Milliseconds(d time.Duration) float64 {
	return float64(d.Round(time.Microsecond)/time.Microsecond) / 1000
}
