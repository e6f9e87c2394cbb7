//go:build linux

package swarm

import (
	"context"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/record"
)

const (
	offsetSamples  = 16
	offsetInterval = 5 * time.Second
)

var processStart = time.Now()

// steady reads a time as the span since 1970 on a clock that started out as the
// system's, but does not jump when that is set.
func steady(t time.Time) time.Duration {
	return time.Duration(processStart.UnixNano()) + t.Sub(processStart)
}

// offset is how far a worker's steady clock is ahead of the manager's, give or take doubt.
type offset struct{ ahead, doubt time.Duration }

// measureOffset reads the worker's clock as NTP does: the reading falls within
// its round trip, so the shortest trip gives the tightest bound.
func (r *remote) measureOffset(ctx context.Context) (offset, error) {
	var best offset
	for sample := range offsetSamples {
		sent := time.Now()
		reading, err := clockCall.call(ctx, r, none{})
		if err != nil {
			return best, err
		}
		if half := time.Since(sent) / 2; sample == 0 || half < best.doubt {
			best = offset{ahead: reading - steady(sent.Add(half)), doubt: half}
		}
	}
	return best, nil
}

// clockTracker follows one worker's clock through a run. The epoch that the
// worker was given allows for the first offset, so only the error of that
// measurement and the drift since are left to correct.
type clockTracker struct {
	first    offset
	dilation float64

	mu     sync.Mutex
	latest offset
}

func newClockTracker(first offset, dilation float64) *clockTracker {
	return &clockTracker{first: first, latest: first, dilation: dilation}
}

func (t *clockTracker) follow(ctx context.Context, measure func(context.Context) (offset, error)) {
	for range clock.Every(ctx, offsetInterval) {
		if measured, err := measure(ctx); err == nil {
			t.take(measured)
		}
	}
}

// take keeps a measurement that is tighter than the last, or proves it out of
// date. One taken on a busy underlay would only add noise.
func (t *clockTracker) take(measured offset) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if measured.doubt <= t.latest.doubt || (measured.ahead-t.latest.ahead).Abs() > measured.doubt+t.latest.doubt {
		t.latest = measured
	}
}

// correct moves a report's measured times to the manager's clock.
func (t *clockTracker) correct(report *worker.Report) {
	t.mu.Lock()
	latest := t.latest
	t.mu.Unlock()
	drift := latest.ahead - t.first.ahead
	for i, sample := range report.Samples {
		// A task's creation is the model's time, from which its deadline was counted.
		if step, ok := sample.(record.TaskEvent); ok && step.Step != record.StepCreated {
			step.At -= time.Duration(float64(drift) / t.dilation)
			report.Samples[i] = step
		}
	}
	if health := report.Health; health != nil {
		health.ClockOffset = max(health.ClockOffset.Abs(), latest.ahead.Abs())
		// The worker's slots still follow the first offset.
		health.ClockDoubt += latest.doubt + drift.Abs()
	}
}
