package simulator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/forecast"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// Simulator is a scenario that is checked and ready to run.
type Simulator struct {
	// Warnings names the parts of the scenario that a simulation leaves out.
	Warnings []string

	c      *topology.Constellation
	events []event
}

// New checks that a scenario can be simulated. Its errors are the scenario's.
func New(sc *scenario.Scenario) (*Simulator, error) {
	switch {
	case sc.Scheduler == policy.External:
		return nil, errors.New("scheduler: external is a program inside each node, and a simulation has no nodes; use `testbed up`, or add --set scheduler=phoenix")
	case sc.Routing == scenario.RoutingNone:
		return nil, errors.New("routing: none leaves routes to a daemon inside each node, and a simulation has no nodes; use `testbed up`, or add --set routing=shortest-delay")
	}
	c, err := topology.New(sc)
	if err != nil {
		return nil, err
	}
	if _, err := policy.New(sc.Scheduler, forecast.Self(c, 0)); err != nil {
		return nil, fmt.Errorf("scheduler: %w", err)
	}
	events, warnings, err := readEvents(c)
	if err != nil {
		return nil, err
	}
	return &Simulator{c: c, events: events, Warnings: slices.Concat(c.Warnings, leftOut(sc), warnings)}, nil
}

func leftOut(sc *scenario.Scenario) (warnings []string) {
	if sc.Links.ISL.Loss > 0 || sc.Links.GSL.Loss > 0 {
		warnings = append(warnings, "links: a simulation has no packets, so loss has no effect; use `testbed up` to see it")
	}
	if len(sc.Nodes) > 0 {
		warnings = append(warnings, "nodes: a simulation has no containers, so images, commands, limits and devices have no effect")
	}
	for _, workload := range sc.Workloads {
		if len(workload.Command) > 0 {
			warnings = append(warnings, fmt.Sprintf("workload %s: a simulation does not run its command; each task takes compute, %s", workload.Name, workload.Compute))
		}
	}
	return warnings
}

// Length returns the scenario time that Run simulates, with the warm-up.
func (sim *Simulator) Length() time.Duration { return sim.c.Scenario.Warmup + sim.c.Scenario.Duration }

// Run simulates the warm-up and the scenario, and writes the results to dir. It
// reports how much of Length is done after every step. If ctx ends after the
// warm-up, the results so far are kept, and their state says "interrupted".
func (sim *Simulator) Run(ctx context.Context, dir string, varied []results.Setting, progress func(done time.Duration)) (results.Summary, error) {
	sc := sim.c.Scenario
	if err := results.CheckFree(dir); err != nil {
		return results.Summary{}, err
	}
	charges, err := warm(ctx, sim.c, progress)
	if err != nil {
		return results.Summary{}, fmt.Errorf("warm-up: %w", err)
	}
	writer, err := results.Create(dir, sc, results.Run{Mode: results.Simulated, Varied: varied})
	if err != nil {
		return results.Summary{}, err
	}
	end := results.End{Fidelity: record.Fidelity{OK: true}}
	s, err := newSimulation(sim.c, 0, sc.Duration, charges, writer)
	if end.Err = err; err == nil {
		s.events = sim.events
		end.Err = s.run(ctx, func() { progress(sc.Warmup + s.now) })
		end.At = s.now
	}
	summary, err := writer.Close(end)
	if end.Err != nil {
		return summary, end.Err
	}
	return summary, err
}
