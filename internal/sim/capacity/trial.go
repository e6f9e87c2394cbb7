package capacity

import (
	"context"
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// maxTrial keeps a trial short beside the run that it precedes.
const maxTrial = 30 * time.Minute

// jam finds the links that a scheduler jams although a perfect one need not, as by
// offloading nearly every task over shortest paths. No bound can show that, so
// it simulates two deadlines' time. It returns a warning, or "".
func jam(ctx context.Context, sc *scenario.Scenario, scheduler string, deadline time.Duration) (string, error) {
	span := min(2*deadline, sc.Duration)
	if span <= deadline || span > maxTrial || scheduler == policy.External || sc.Routing == scenario.RoutingNone {
		return "", nil
	}
	tried := *sc
	tried.Scheduler = scheduler
	trial, err := simulator.Try(ctx, &tried, span)
	if err != nil {
		return "", fmt.Errorf("try %s on the links: %w", scheduler, err)
	}
	share := float64(trial.Stuck) / float64(max(trial.Due, 1))
	if share < worthTelling {
		return "", nil
	}
	return fmt.Sprintf("the payloads that %s offloads exceed what the links can carry: in a trial of the first %s, already %d %% of the %d tasks that were due had not even reached their peer; "+
		"raise links.isl.rate, or shrink the workload's size", scheduler, units.Duration(span), int(100*share), trial.Due), nil
}
