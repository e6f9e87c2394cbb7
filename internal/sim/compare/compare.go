package compare

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
)

// Comparison is a set of cells that are all checked and ready to run.
type Comparison struct {
	Warnings []string      // of any cell, each once
	Length   time.Duration // scenario time to simulate, over all cells

	cells     []Cell
	scenarios []*scenario.Scenario
}

// New loads every cell's scenario, so that a mistake in the last one shows
// before the first one runs. Any error is a mistake in a scenario.
func New(cells []Cell, load func(sets []string) (*scenario.Scenario, error)) (*Comparison, error) {
	c := &Comparison{cells: cells}
	for _, cell := range cells {
		sc, err := load(cell.Sets)
		if err != nil {
			return nil, fmt.Errorf("with %s: %w", cell, err)
		}
		sim, err := simulator.New(sc)
		if err != nil {
			return nil, fmt.Errorf("with %s: %w", cell, err)
		}
		c.scenarios, c.Length = append(c.scenarios, sc), c.Length+sim.Length()
		for _, warning := range slices.Concat(sc.Warnings, sim.Warnings) {
			if !slices.Contains(c.Warnings, warning) {
				c.Warnings = append(c.Warnings, warning)
			}
		}
	}
	return c, nil
}

// Result is the outcome of one cell.
type Result struct {
	Dir string `json:"dir"`
	results.Summary
}

// Run simulates the cells, jobs at a time, each into a folder below dir, and
// adds the scenario time that it has simulated to done. It stops at the first
// error or when ctx ends, and returns the cells that were completed, in order.
func (c *Comparison) Run(ctx context.Context, dir string, jobs int, done *atomic.Int64) ([]Result, error) {
	if err := results.CheckFree(dir); err != nil {
		return nil, err
	}
	all := make([]Result, len(c.cells))
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(jobs)
	for i, cell := range c.cells {
		group.Go(func() error {
			if running.Err() != nil {
				return nil
			}
			// New did not keep its simulators, so that only the running cells hold a constellation in memory.
			sim, err := simulator.New(c.scenarios[i])
			if err == nil {
				var counted time.Duration
				all[i].Dir = filepath.Join(dir, cell.Folder)
				all[i].Summary, err = sim.Run(running, all[i].Dir, cell.Varied, func(now time.Duration) {
					done.Add(int64(now - counted))
					counted = now
				})
			}
			switch {
			case running.Err() != nil && all[i].State != results.Complete:
				all[i] = Result{}
			case err != nil:
				all[i] = Result{}
				return fmt.Errorf("with %s: %w", cell, err)
			}
			return nil
		})
	}
	err := group.Wait()
	return slices.DeleteFunc(all, func(r Result) bool { return r.Dir == "" }), err
}
