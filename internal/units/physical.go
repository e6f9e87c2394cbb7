package units

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// LightKmPerS is the speed of light in a vacuum.
const LightKmPerS = 299792.458

// Duration is a time.Duration that JSON and flags spell with a unit.
type Duration time.Duration

// Share is a fraction from 0 to 1 that JSON and flags spell as a percentage.
type Share float64

// ParseDuration reads a length of time such as "5m", "1h 30min", "2 days" or "01:30:00".
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.TrimSpace(text)
	if parts := strings.Split(rest, ":"); len(parts) == 3 {
		rest = parts[0] + "h" + parts[1] + "m" + parts[2] + "s"
	} else if len(parts) == 2 {
		return 0, fmt.Errorf("%s may mean hours or minutes; write it like 1h30m or 1m30s", quote(text))
	}
	const second, minute, hour = 1e9, 60e9, 3600e9
	factors := map[string]float64{
		"ns": 1, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "msec": 1e6, "millisecond": 1e6, "milliseconds": 1e6,
		"s": second, "sec": second, "secs": second, "second": second, "seconds": second,
		"m": minute, "min": minute, "mins": minute, "minute": minute, "minutes": minute,
		"h": hour, "hr": hour, "hrs": hour, "hour": hour, "hours": hour,
		"d": 24 * hour, "day": 24 * hour, "days": 24 * hour,
	}
	var total time.Duration
	for first := true; first || rest != ""; first = false {
		if numberEnd(rest) == 0 {
			return 0, fmt.Errorf("%s is not a length of time; write it like 30s or 1h30m", quote(text))
		}
		q, err := split(rest, "30s")
		if err != nil {
			return 0, err
		}
		q.text, rest = text, ""
		if end := strings.IndexFunc(q.unit, func(r rune) bool { return !unicode.IsLetter(r) }); end > 0 {
			q.unit, rest = q.unit[:end], strings.TrimSpace(q.unit[end:])
		}
		part, err := q.whole(factors, "1ns", "ms", "s", "m", "h")
		if err != nil {
			return 0, err
		}
		if total += time.Duration(part); total >= 1<<62 {
			return 0, fmt.Errorf("%s is too large", quote(text))
		}
	}
	return total, nil
}

// String writes the duration without trailing zero parts: "5m", not "5m0s".
func (d Duration) String() string {
	text := time.Duration(d).String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// ParsePercent reads "1.5%" as 0.015. A bare number other than 0 is refused,
// since 0.5 may mean a half or half a per cent.
func ParsePercent(text string) (Share, error) {
	q, err := split(text, "1.5%")
	if err != nil {
		return 0, err
	}
	if q.unit == "" && q.value > 0 && q.value <= 1 {
		return 0, fmt.Errorf("%s has no unit; write %s%% or %s", quote(text), q.digits, Share(q.value))
	}
	percent, err := q.scale(map[string]float64{"%": 1, "percent": 1}, "%")
	if err != nil {
		return 0, err
	}
	if percent > 100 {
		return 0, fmt.Errorf("%s is above 100%%", quote(text))
	}
	return Share(percent / 100), nil
}

// String writes the share as a percentage.
func (s Share) String() string { return strconv.FormatFloat(float64(s)*100, 'g', 14, 64) + "%" }

// ParseWatts reads a power such as "60W".
func ParseWatts(text string) (float64, error) {
	if strings.HasSuffix(strings.TrimSpace(text), "MW") {
		return 0, fmt.Errorf("%s is in megawatts; use mW, W or kW", quote(text))
	}
	return parse(text, map[string]float64{"w": 1, "watt": 1, "watts": 1, "kw": 1e3, "mw": 1e-3}, "W", "kW")
}

// ParseWattHours reads an energy such as "60Wh" or "216kJ".
func ParseWattHours(text string) (float64, error) {
	return parse(text, map[string]float64{"wh": 1, "kwh": 1e3, "j": 1 / 3600.0, "kj": 1 / 3.6}, "Wh", "kJ")
}

// ParseKm reads a length such as "550km" or "30 m".
func ParseKm(text string) (float64, error) {
	return parse(text, map[string]float64{"km": 1, "kilometres": 1, "kilometers": 1, "m": 1e-3, "metres": 1e-3, "meters": 1e-3}, "km", "m")
}

// ParseKmPerS reads a speed such as "c", "0.587c" or "200000km/s".
func ParseKmPerS(text string) (float64, error) {
	if strings.EqualFold(strings.TrimSpace(text), "c") {
		return LightKmPerS, nil
	}
	return parse(text, map[string]float64{"c": LightKmPerS, "km/s": 1, "m/s": 1e-3}, "c", "km/s")
}

func parse(text string, factors map[string]float64, suggested ...string) (float64, error) {
	q, err := split(text, "1"+suggested[0])
	if err != nil {
		return 0, err
	}
	if q.value > 1e15 {
		return 0, fmt.Errorf("%s is too large", quote(text))
	}
	return q.scale(factors, suggested...)
}
