//go:build linux

package worker

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// In wall time.
const (
	pulse    = 50 * time.Millisecond
	minStall = 25 * time.Millisecond
)

// watchStalls reports the times at which this process did not run, as when it
// was stopped or its virtual machine was paused.
func (l *local) watchStalls(ctx context.Context, now clock.Clock) {
	for due := time.Now().Add(pulse); clock.Sleep(ctx, pulse); {
		woke := time.Now()
		if woke.Sub(due) >= minStall {
			stall := topology.Span{Start: now.At(due), End: now.At(woke)}
			l.out.add(func(r *Report) { r.Stalls = append(r.Stalls, stall) })
		}
		due = woke.Add(pulse)
	}
}
