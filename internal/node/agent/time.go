//go:build linux

package agent

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
)

const (
	clockProbes = 8
	// resync keeps a crystal that is 50 ppm off within a quarter of a millisecond.
	resync = 5 * time.Second
)

// runClock returns the run's clock, and waits for the run to start if it has not.
func (a *agent) runClock() (clock.Clock, error) {
	if known := a.clock.Load(); known != nil {
		return *known, nil
	}
	if a.options.Interface != "" {
		return a.measureClock()
	}
	reading, err := wire.Call[*wire.Time](a.ctx, a.hub, &wire.AskTime{})
	if err != nil {
		return clock.Clock{}, err
	}
	shared := clock.New(time.Unix(0, reading.UnixNano).Add(-reading.Elapsed), a.setup.Dilation)
	if a.clock.Swap(&shared) == nil && a.options.OnWork != nil {
		a.options.OnWork()
	}
	return shared, nil
}

// now is for callers that cannot come before the start. Once the agent has
// stopped its result means nothing, but then nothing is reported either.
func (a *agent) now() time.Duration {
	run, _ := a.runClock()
	return run.Now()
}

// measureClock sets a device's clock by the quickest of a few round trips to
// the hub, which it takes to last as long each way.
func (a *agent) measureClock() (clock.Clock, error) {
	var epoch time.Time
	var offset wire.Offset
	for probe := range clockProbes {
		sent := time.Now()
		reading, err := wire.Call[*wire.Time](a.ctx, a.hub, &wire.AskTime{})
		if err != nil {
			return clock.Clock{}, err
		}
		if half := time.Since(sent) / 2; probe == 0 || half < offset.Doubt {
			read := sent.Add(half)
			epoch = read.Add(-reading.Elapsed)
			offset = wire.Offset{Ahead: read.Sub(time.Unix(0, reading.UnixNano)), Doubt: half}
		}
	}
	measured := clock.New(epoch, a.setup.Dilation)
	a.clock.Store(&measured)
	a.hub.Send(&offset)
	return measured, nil
}

func (a *agent) followHubClock() {
	for {
		if _, err := a.measureClock(); err != nil || !clock.Sleep(a.ctx, resync) {
			return
		}
	}
}

// sleepUntil is clock.Sleep up to a scenario time.
func (a *agent) sleepUntil(ctx context.Context, at time.Duration) bool {
	return clock.Sleep(ctx, a.pace.Wall(at-a.now()))
}
