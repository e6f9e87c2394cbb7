package units

import (
	"fmt"
	"strings"
)

var prefixes = map[string]float64{
	"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
	"kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
}

// prefixed returns each unit with each prefix.
func prefixed(names map[string]float64) map[string]float64 {
	all := make(map[string]float64)
	for prefix, multiple := range prefixes {
		for name, factor := range names {
			all[prefix+name] = multiple * factor
		}
	}
	return all
}

// ParseRate reads a rate such as "1Gbps", "1 Gbit/s" or "125 MB/s". A capital
// B means bytes; a unit all in capitals, which could mean either, is refused.
func ParseRate(text string) (Rate, error) {
	q, err := split(text, "100Mbps")
	if err != nil {
		return 0, err
	}
	bitsPerB := 1.0
	switch {
	case strings.HasSuffix(q.unit, "BPS"), strings.HasSuffix(q.unit, "B/S"):
		return 0, fmt.Errorf("%s may mean bits or bytes; write the unit like Mbps or like MB/s", quote(text))
	case strings.HasSuffix(q.unit, "Bps"), strings.HasSuffix(q.unit, "B/s"):
		bitsPerB = 8
	}
	rate, err := q.whole(prefixed(map[string]float64{
		"bps": bitsPerB, "b/s": bitsPerB, "bit": 1, "bit/s": 1, "bits/s": 1, "bit/sec": 1, "bits/sec": 1, "byte/s": 8, "bytes/s": 8,
	}), "1bps", "Mbps", "Gbps")
	return Rate(rate), err
}

// ParseBytes reads a size such as "100MB" or "1.5 GiB". It refuses "100Mb",
// which by convention counts bits and in practice often does not.
func ParseBytes(text string) (Bytes, error) {
	q, err := split(text, "100MB")
	if err != nil {
		return 0, err
	}
	if q.unit == "Kb" || q.unit == "Mb" || q.unit == "Gb" || q.unit == "Tb" {
		return 0, fmt.Errorf("%s may mean bits or bytes; write %s%cB or %[2]s%[3]cbit", quote(text), q.digits, q.unit[0])
	}
	size, err := q.whole(prefixed(map[string]float64{"b": 1, "byte": 1, "bytes": 1, "bit": 0.125, "bits": 0.125}), "1B", "B", "kB", "MB")
	return Bytes(size), err
}

// String writes the rate exactly, in a form that ParseRate reads.
func (r Rate) String() string { return decimal(int64(r), "bps", "kbps", "Mbps", "Gbps", "Tbps") }

// String writes the size exactly, in a form that ParseBytes reads.
func (b Bytes) String() string { return decimal(int64(b), "B", "kB", "MB", "GB", "TB") }

// Rounded keeps three digits of the rate, for display.
func (r Rate) Rounded() Rate { return Rate(threeDigits(int64(r))) }

// Rounded keeps three digits of the size, for display.
func (b Bytes) Rounded() Bytes { return Bytes(threeDigits(int64(b))) }

func threeDigits(value int64) int64 {
	step := int64(1)
	for value/step >= 1000 {
		step *= 10
	}
	return (value + step/2) / step * step
}
