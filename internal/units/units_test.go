package units

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"
)

func checkReads[T comparable](t *testing.T, parse func(string) (T, error), want T, spellings ...string) {
	t.Helper()
	for _, text := range spellings {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q gave %v, %v; want %v", text, got, err, want)
		}
	}
}

// checkRefuses takes the part of the message that each text must draw.
func checkRefuses[T any](t *testing.T, parse func(string) (T, error), causes map[string]string) {
	t.Helper()
	for text, cause := range causes {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %v, %v; want an error with %q", text, got, err, cause)
		}
	}
}

func TestRates(t *testing.T) {
	checkReads(t, ParseRate, Gbps, "1Gbps", "1 Gbit/s", "1gbps", "1 Gb/s", "1000Mbps", "1e9bps", "125 MB/s", "125MBps", "1,0 Gbps", "1\u00a0000 Mbit/s", "1gbit")
	checkRefuses(t, ParseRate, map[string]string{
		"1000": "write 1000Mbps or 1000Gbps", "100MBPS": "bits or bytes", "1,000Mbps": "may mean 1000 or 1.000",
		"-1Gbps": "negative", "1GB": "unknown unit", "fast": "does not start with a number", "1e30Gbps": "too large", "": "number",
	})
}

func TestSizes(t *testing.T) {
	checkReads(t, ParseBytes, 100*MB, "100MB", "100 mb", "0.1GB", "0,1 GB", "800Mbit", "100,000,000 B", "100_000kB")
	checkReads(t, ParseBytes, 3<<29, "1.5GiB")
	checkRefuses(t, ParseBytes, map[string]string{"100": "no unit", "100Mb": "write 100MB or 100Mbit", "0.1B": "less than 1B", "100MB/s": "unknown unit"})
}

func TestDurations(t *testing.T) {
	checkReads(t, ParseDuration, 90*time.Minute, "1h30m", "1h 30min", "90 minutes", "1.5H", "1,5 h", "01:30:00", "5400s", "0.0625d")
	checkReads(t, ParseDuration, 0, "0", "0s")
	checkRefuses(t, ParseDuration, map[string]string{
		"300": "no unit", "1:30": "hours or minutes", "1h30": "no unit", "-5s": "negative", "1h-5m": "negative", "5 months": "unknown unit", "1e9d": "too large", "": "not a length",
	})
}

func TestOtherQuantities(t *testing.T) {
	checkReads(t, ParsePercent, 0.015, "1.5%", "1,5 %")
	checkRefuses(t, ParsePercent, map[string]string{"0.5": "write 0.5% or 50%", "5": "write 5%", "101%": "above 100%"})
	checkReads(t, ParseWatts, 60, "60W", "60 w", "0.06kW")
	checkRefuses(t, ParseWatts, map[string]string{"60Wh": "unknown unit", "1MW": "megawatts"})
	checkReads(t, ParseWattHours, 1, "1Wh", "3600J")
	checkReads(t, ParseKm, 1200, "1200km", "1 200 km", "1,200.0 km", "1.200,0 km", "1200000m")
	checkReads(t, ParseKmPerS, LightKmPerS/2, "0.5c")
}

func TestNumbers(t *testing.T) {
	checkReads(t, ParseNumber, -0.125, "-.125", "−0,125", "-1.25E-1", "-1,25e-1")
	checkReads(t, ParseNumber, 1234567, "1,234,567", "1.234.567", "1'234'567")
	checkReads(t, ParseDecimal, 78.229, "78,229")
	checkRefuses(t, ParseNumber, map[string]string{
		"78,229": "may mean", "NaN": "not a number", "inf": "not a number", "0x10": "not a number", "1,2,3": "not a number", "12 34": "not a number", ",": "not a number",
	})
}

func TestFormats(t *testing.T) {
	for want, got := range map[string]string{
		"1.5Gbps": (1500 * Mbps).String(), "999B": Bytes(999).String(), "1.000001MB": (MB + 1).String(), "931Mbps": Rate(930_612_345).Rounded().String(),
		"1h": Duration(time.Hour).String(), "10s": Duration(10 * time.Second).String(), "1h10m": Duration(70 * time.Minute).String(), "7%": Share(0.07).String(),
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestJSON(t *testing.T) {
	var value struct {
		R Rate
		B Bytes
		D Duration
		S Share
	}
	if err := json.Unmarshal([]byte(`{"R":"1Mbps","B":2000,"D":"90s","S":"1%"}`), &value); err != nil {
		t.Fatal(err)
	}
	if text, _ := json.Marshal(value); string(text) != `{"R":1000000,"B":2000,"D":"1m30s","S":"1%"}` {
		t.Errorf("wrote %s", text)
	}
	if err := json.Unmarshal([]byte(`{"D":5}`), &value); err == nil {
		t.Error("a duration without a unit was taken")
	}
}

// Whatever is read is written in a form that reads back the same.
func FuzzQuantities(f *testing.F) {
	for _, seed := range []string{"1.5Gbps", "100 MiB", "1h2m3.5s", "1.234,5e2 kB", "01:02:03", "12%"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		const exact = 1 << 50 // below it, a float64 carries every digit
		if rate, err := ParseRate(text); err == nil && rate < exact {
			checkReads(t, ParseRate, rate, rate.String())
		}
		if size, err := ParseBytes(text); err == nil && size < exact {
			checkReads(t, ParseBytes, size, size.String())
		}
		if duration, err := ParseDuration(text); err == nil && duration < exact {
			checkReads(t, ParseDuration, duration, Duration(duration).String())
		}
		if number, err := ParseNumber(text); err == nil && (math.IsNaN(number) || math.IsInf(number, 0)) {
			t.Errorf("%q gave %v", text, number)
		}
	})
}
