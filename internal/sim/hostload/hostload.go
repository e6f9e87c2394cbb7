// Package hostload estimates, before an emulated run, whether the host can carry
// the scenario's constellation and workloads, and what to change if it cannot.
package hostload

import (
	"context"
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
)

const (
	// usable is the share of the cores that traffic can take before packets run late.
	usable = 0.5

	trialSpan = 5 * time.Minute
)

// Load is what a scenario asks of a host during the first minutes of a run.
type Load struct {
	TasksPerS float64 // in scenario time
	Cores     float64 // needed with the scenario's dilation and payload scale
	Holding   float64 // of those, for updating the links and routes in each slot
	Usable    float64 // cores that the host can spare

	// Dilation and PayloadScale are the scenario's if it fits, and else a setting that would.
	Dilation, PayloadScale float64
}

// Fits reports whether the host should carry the load.
func (l Load) Fits() bool { return l.Cores <= l.Usable }

// Warning returns advice for a load that does not fit, and else "".
func (l Load) Warning() string {
	if l.Fits() {
		return ""
	}
	if l.Holding > l.Cores/2 {
		return fmt.Sprintf("updating the constellation in every slot needs an estimated %.1f cores, the whole run %.1f, and %.1f can be spared; "+
			"the run will probably fail its fidelity check. Lengthen slot, add --set dilation=%g, or use `testbed simulate`",
			l.Holding, l.Cores, l.Usable, l.Dilation)
	}
	return fmt.Sprintf("the workloads make %.3g tasks a second, which needs an estimated %.1f cores, and %.1f can be spared; "+
		"the run will probably fail its fidelity check. Add --set dilation=%g --set payload_scale=%g, or use `testbed simulate`",
		l.TasksPerS, l.Cores, l.Usable, l.Dilation, l.PayloadScale)
}

// Estimate simulates the first minutes of a scenario, and prices their traffic
// for a host with that many cores.
func Estimate(ctx context.Context, sc *scenario.Scenario, cores int) (Load, error) {
	load := Load{Usable: usable * float64(max(cores, 1)), Dilation: sc.Dilation, PayloadScale: sc.PayloadScale}
	d := demand{holding: holdingCores(sc)}
	if len(sc.Workloads) > 0 {
		trial, err := simulator.Try(ctx, sc, trialSpan)
		if err != nil {
			return Load{}, fmt.Errorf("estimate the load: %w", err)
		}
		d.add(trial, sc)
	}
	load.Holding = d.holding / sc.Dilation
	load.TasksPerS, load.Cores = d.tasks, d.cores(sc.Dilation, sc.PayloadScale)
	if !load.Fits() {
		// Aim well below the limit, since this is an estimate.
		load.Dilation, load.PayloadScale = d.suggest(sc.Dilation, sc.PayloadScale, load.Usable/2)
	}
	return load, nil
}

// suggest prefers dilation, which costs only time, while the run stays within
// ten times its length. Beyond that it shrinks payloads too, down to 0.1 %,
// unless most of the work is not theirs.
func (d demand) suggest(dilation, scale, cores float64) (float64, float64) {
	const patience, smallest = 10, 0.001
	for {
		needed := dilation
		for d.cores(needed, scale) > cores {
			needed = float64(int(needed*1.1) + 1)
		}
		if needed <= max(patience, dilation) || scale <= smallest || d.holding > d.cores(1, scale)/2 {
			return needed, scale
		}
		scale = max(scale/10, smallest)
	}
}
