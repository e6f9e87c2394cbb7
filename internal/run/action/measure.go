package action

import (
	"fmt"
	"io"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const (
	maxEchoes   = 100_000
	minInterval = time.Millisecond
	minPerf     = 100 * time.Millisecond
	maxPerf     = time.Hour
)

// Ping measures round trips.
type Ping struct {
	Pair
	Count    int            `json:"count" help:"how many echoes to send"`
	Interval units.Duration `json:"interval" help:"the time between them"`
}

func newPing() Request { return &Ping{Count: 5, Interval: units.Duration(200 * time.Millisecond)} }

// Check implements Request.
func (r *Ping) Check(c *topology.Constellation) error {
	switch {
	case r.Count < 1 || r.Count > maxEchoes:
		return fmt.Errorf("count: %d is not from 1 to %d", r.Count, maxEchoes)
	case time.Duration(r.Interval) < minInterval || time.Duration(r.Interval) > time.Hour:
		return fmt.Errorf("interval: %s is not from %s to 1h", r.Interval, minInterval)
	}
	return r.Pair.Check(c)
}

// PingAnswer answers Ping. The measured times are null if no echo came back,
// and the model's if it has no route.
type PingAnswer struct {
	Sent          int      `json:"sent"`
	Received      int      `json:"received"`
	RTTMs         *float64 `json:"rtt_ms"` // the median
	MinRTTMs      *float64 `json:"min_rtt_ms"`
	MaxRTTMs      *float64 `json:"max_rtt_ms"`
	ExpectedRTTMs *float64 `json:"expected_rtt_ms"`
}

// Describe implements Answer.
func (a PingAnswer) Describe(w io.Writer) {
	fmt.Fprintf(w, "%d of %d echoes came back\n", a.Received, a.Sent)
	if a.RTTMs != nil {
		fmt.Fprintf(w, "measured  %.3f ms (median; %.3f to %.3f)\n", *a.RTTMs, *a.MinRTTMs, *a.MaxRTTMs)
	}
	if a.ExpectedRTTMs != nil {
		fmt.Fprintf(w, "model     %.3f ms\n", *a.ExpectedRTTMs)
	} else {
		fmt.Fprintln(w, "model     no route")
	}
}

// Perf measures the goodput of one TCP connection.
type Perf struct {
	Pair
	Duration units.Duration `json:"duration" help:"how long to send"`
}

func newPerf() Request { return &Perf{Duration: units.Duration(3 * time.Second)} }

// Check implements Request.
func (r *Perf) Check(c *topology.Constellation) error {
	if d := time.Duration(r.Duration); d < minPerf || d > maxPerf {
		return fmt.Errorf("duration: %s is not from %s to 1h", r.Duration, minPerf)
	}
	return r.Pair.Check(c)
}

// PerfAnswer answers Perf.
type PerfAnswer struct {
	GoodputBps units.Rate `json:"goodput_bps"`
	RateBps    units.Rate `json:"rate_bps"` // of the model's slowest link, headers included; 0 with no route
}

// Describe implements Answer.
func (a PerfAnswer) Describe(w io.Writer) {
	fmt.Fprintf(w, "measured  %s of goodput\n", a.GoodputBps.Rounded())
	if a.RateBps > 0 {
		fmt.Fprintf(w, "model     %s on the slowest link, of which that is %.1f %%\n", a.RateBps.Rounded(), 100*float64(a.GoodputBps)/float64(a.RateBps))
	}
	if a.GoodputBps < a.RateBps/2 {
		fmt.Fprintln(w, "if no loss or other traffic explains that, the host did not keep up; see testbed status, and measure again")
	}
}
