// Package simulator runs a scenario at the level of flows, as `testbed simulate`
// does: on any system, without root, and much faster than real time. A scenario
// may name any policy that the program has registered with package phoenix.
package simulator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	output "github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/sim/capacity"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
	"github.com/phoenix-testbed/testbed/results"
)

// ErrInvalid marks an error in the scenario or the options, as against one in
// simulating. Nothing has been written. Test for it with errors.Is.
var ErrInvalid = errors.New("cannot simulate")

// Options says what to simulate. Only Scenario is needed.
type Options struct {
	Scenario string   // a file, or the name of a shipped scenario
	Set      []string // changes to it, as key=value
	Out      string   // the results folder, new or empty; a new one below runs/ by default

	// Progress hears after each step how much scenario time is done, the warm-up
	// included. Warning hears, before the first step, what a simulation leaves out
	// of the scenario and what the constellation cannot carry. Either may be nil.
	Progress func(done, total time.Duration)
	Warning  func(text string)
}

// Run simulates a scenario, writes its results and opens them. The same
// scenario gives the same results. Several may run at once, each with its own Out.
//
// If ctx ends first, the error is ctx's. Once the warm-up is over, Run then also
// returns the results so far, whose state is [results.RunInterrupted].
func Run(ctx context.Context, options Options) (*results.Folder, error) {
	sc, err := action.LoadScenario(options.Scenario, options.Set)
	if err != nil {
		return nil, invalid(err)
	}
	sim, err := simulator.New(sc)
	if err != nil {
		return nil, invalid(err)
	}
	dir := cmp.Or(options.Out, output.DefaultDir(sc.Slug(), time.Now()))
	if err := output.CheckFree(dir); err != nil {
		return nil, invalid(err)
	}
	if options.Warning != nil {
		overloads, err := capacity.Check(ctx, sc, sc.Scheduler)
		if err != nil {
			return nil, err
		}
		for _, warning := range slices.Concat(sc.Warnings, sim.Warnings, overloads) {
			options.Warning(warning)
		}
	}

	summary, err := sim.Run(ctx, dir, nil, func(done time.Duration) {
		if options.Progress != nil {
			options.Progress(done, sim.Length())
		}
	})
	if err != nil {
		return nil, err
	}
	folder, err := results.Open(dir)
	if err == nil && summary.State != output.Complete {
		err = ctx.Err() // nil if the scenario has a stop event
	}
	return folder, err
}

func invalid(cause error) error { return fmt.Errorf("%w: %w", ErrInvalid, cause) }
