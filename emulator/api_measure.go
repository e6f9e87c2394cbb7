//go:build linux

package emulator

import (
	"cmp"
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// PingOptions says how to ping. A zero field means the default.
type PingOptions struct {
	Count    int           // of echoes; 5 by default
	Interval time.Duration // between them; 200 ms by default
	_        extensible
}

// PingResult is what a ping measured, in scenario time.
type PingResult struct {
	Sent, Received      int
	RTT, MinRTT, MaxRTT *time.Duration // RTT is the median; all are nil if no echo came back
	ExpectedRTT         *time.Duration // the model's median; nil if it has no route
	_                   extensible
}

// Ping measures round trips from one node to another. Lost echoes are no error.
func (r *Run) Ping(ctx context.Context, from, to string, options PingOptions) (PingResult, error) {
	request := defaultsOf[*action.Ping]("ping")
	request.From, request.To = from, to
	request.Count = cmp.Or(options.Count, request.Count)
	request.Interval = cmp.Or(units.Duration(options.Interval), request.Interval)
	a, err := perform[action.PingAnswer](ctx, r, "ping", request)
	rtt := func(ms *float64) *time.Duration {
		if ms == nil {
			return nil
		}
		return new(fromMilliseconds(*ms))
	}
	return PingResult{
		Sent: a.Sent, Received: a.Received,
		RTT: rtt(a.RTTMs), MinRTT: rtt(a.MinRTTMs), MaxRTT: rtt(a.MaxRTTMs), ExpectedRTT: rtt(a.ExpectedRTTMs),
	}, err
}

// PerfOptions says how to measure goodput. A zero field means the default.
type PerfOptions struct {
	Duration time.Duration // how long to send; 3 s by default
	_        extensible
}

// PerfResult is what Perf measured, in scenario time.
type PerfResult struct {
	Goodput  Rate
	PathRate *Rate // of the model's slowest link, which counts headers; nil if the model has none to give
	_        extensible
}

// Perf measures the goodput of one TCP connection, or returns [ErrNoRoute].
func (r *Run) Perf(ctx context.Context, from, to string, options PerfOptions) (PerfResult, error) {
	request := defaultsOf[*action.Perf]("perf")
	request.From, request.To = from, to
	request.Duration = cmp.Or(units.Duration(options.Duration), request.Duration)
	a, err := perform[action.PerfAnswer](ctx, r, "perf", request)
	return PerfResult{Goodput: Rate(a.GoodputBps), PathRate: ifKnown(Rate(a.RateBps), a.RateBps > 0)}, err
}
