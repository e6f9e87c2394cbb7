package compare

import (
	"context"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/sim/capacity"
)

// Overloads warns of workloads that exceed a cell's constellation. Cells that
// differ only in their scheduler are checked together.
func (c *Comparison) Overloads(ctx context.Context) (warnings []string, err error) {
	var setups []string
	first, schedulers := map[string]int{}, map[string][]string{}
	for i, cell := range c.cells {
		cell.Varied = slices.DeleteFunc(slices.Clone(cell.Varied), func(s results.Setting) bool { return s.Key == "scheduler" })
		setup := cell.String()
		if schedulers[setup] == nil {
			setups, first[setup] = append(setups, setup), i
		}
		schedulers[setup] = append(schedulers[setup], c.scenarios[i].Scheduler)
	}
	for _, setup := range setups {
		found, err := capacity.Check(ctx, c.scenarios[first[setup]], schedulers[setup]...)
		if err != nil {
			return nil, err
		}
		for _, warning := range found {
			if setup != "" {
				warning = "with " + setup + ": " + warning
			}
			warnings = append(warnings, warning)
		}
	}
	return warnings, nil
}
