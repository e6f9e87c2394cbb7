// Package hostload estimates, before an emulated run, whether the host can carry
// the scenario's workloads, and what to change if it cannot.
package hostload

import (
	"context"
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// The costs are rough estimates for one kind of host, a two-core cloud machine
// with the queue delay back end. A run's own fidelity check has the last word.
const (
	coreSecondsPerGbitHop = 0.036
	endpointHops          = 3 // making, copying and checking a payload costs about as much
	// A slow link's token bucket splits large packets into frames, and each then
	// costs as much as a large one. The factor is from oneweb-ships at a dilation
	// of 10 and a scale of 0.01, which filled one core.
	slowLink       = 100 * units.Mbps
	slowLinkFactor = 50

	coreSecondsPerTask     = 0.003
	coreSecondsPerQueryHop = 0.000075
	// Tasks are created together at the start of a slot, so their work comes in bursts.
	burstFactor = 2

	// usable is the share of the cores that traffic can take before packets run late.
	usable = 0.5

	trialSpan = 5 * time.Minute
)

// Load is what the workloads ask of a host during the first minutes of a run.
type Load struct {
	TasksPerS float64 // in scenario time
	Cores     float64 // needed with the scenario's dilation and payload scale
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
	return fmt.Sprintf("the workloads make %.3g tasks a second, which needs an estimated %.1f cores, and %.1f can be spared; "+
		"the run will probably fail its fidelity check. Add --set dilation=%g --set payload_scale=%g, or use `testbed simulate`",
		l.TasksPerS, l.Cores, l.Usable, l.Dilation, l.PayloadScale)
}

// Estimate simulates the first minutes of a scenario, and prices their traffic
// for a host with that many cores.
func Estimate(ctx context.Context, sc *scenario.Scenario, cores int) (Load, error) {
	load := Load{Usable: usable * float64(max(cores, 1)), Dilation: sc.Dilation, PayloadScale: sc.PayloadScale}
	if len(sc.Workloads) == 0 {
		return load, nil
	}
	trial, err := simulator.Try(ctx, sc, trialSpan)
	if err != nil {
		return Load{}, fmt.Errorf("estimate the load: %w", err)
	}
	d := demandOf(trial, sc)
	load.TasksPerS, load.Cores = d.tasks, d.cores(sc.Dilation, sc.PayloadScale)
	if !load.Fits() {
		// Aim well below the limit, since this is an estimate.
		load.Dilation, load.PayloadScale = d.suggest(sc.Dilation, sc.PayloadScale, load.Usable/2)
	}
	return load, nil
}

// demand is counted per second of scenario time, at a payload scale of 1.
type demand struct {
	tasks, queryHops float64
	isl, gsl         traffic
}

type traffic struct {
	gbitHops float64
	rate     units.Rate
}

func demandOf(trial simulator.Trial, sc *scenario.Scenario) demand {
	seconds := trial.Span.Seconds()
	d := demand{tasks: float64(trial.Tasks) / seconds, isl: traffic{rate: sc.Links.ISL.Rate}, gsl: traffic{rate: sc.Links.GSL.Rate}}
	var peers, hops int
	for _, sent := range trial.Sent {
		kind := &d.gsl
		if !sent.Ground {
			kind, peers, hops = &d.isl, peers+1, hops+sent.Hops
		}
		kind.gbitHops += float64(sent.SizeBytes) / sc.PayloadScale * 8e-9 * float64(sent.Hops+endpointHops) / seconds
	}
	// The peers asked are taken to be as far away as those chosen.
	d.queryHops = float64(trial.Queries) / seconds * max(float64(hops)/float64(max(peers, 1)), 1)
	return d
}

func (d demand) cores(dilation, scale float64) float64 {
	cores := burstFactor * (d.tasks*coreSecondsPerTask + d.queryHops*coreSecondsPerQueryHop)
	for _, kind := range []traffic{d.isl, d.gsl} {
		cost := kind.gbitHops * scale * coreSecondsPerGbitHop
		if float64(kind.rate)*scale/dilation < float64(slowLink) {
			cost *= slowLinkFactor
		}
		cores += cost
	}
	return cores / dilation
}

// suggest prefers dilation, which costs only time, while the run stays within
// ten times its length. Beyond that it shrinks payloads too, down to 0.1 %.
func (d demand) suggest(dilation, scale, cores float64) (float64, float64) {
	const patience, smallest = 10, 0.001
	for {
		needed := dilation
		for d.cores(needed, scale) > cores {
			needed = float64(int(needed*1.1) + 1)
		}
		if needed <= max(patience, dilation) || scale <= smallest {
			return needed, scale
		}
		scale = max(scale/10, smallest)
	}
}
