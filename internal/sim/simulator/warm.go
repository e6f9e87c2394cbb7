package simulator

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// standIn returns a constellation of its own for a scenario, with the defaults
// in place of the programs that only an emulated run has: an external scheduler
// and a routing daemon. Its contact plan can be forgotten as time passes.
func standIn(sc *scenario.Scenario) (*topology.Constellation, error) {
	plain := *sc
	if plain.Scheduler == policy.External {
		plain.Scheduler = "phoenix"
	}
	if plain.Routing == scenario.RoutingNone {
		plain.Routing = scenario.RoutingShortestDelay
	}
	return topology.New(&plain)
}

// Warm simulates the scenario's warm-up from full batteries, and returns the
// joules in each at the start, by NodeID. With no warm-up it returns nil.
// Tasks of the warm-up that are unfinished at the start are not carried over.
func Warm(ctx context.Context, sc *scenario.Scenario) ([]float64, error) {
	if sc.Warmup == 0 {
		return nil, nil
	}
	c, err := standIn(sc)
	if err != nil {
		return nil, err
	}
	return warm(ctx, c, func(time.Duration) {})
}

func warm(ctx context.Context, c *topology.Constellation, progress func(done time.Duration)) ([]float64, error) {
	warmup := c.Scenario.Warmup
	if warmup == 0 {
		return nil, nil
	}
	s, err := newSimulation(c, -warmup, 0, nil, discard{})
	if err != nil {
		return nil, err
	}
	// Batteries need no finer slots, and without tasks they need no network.
	s.slot = max(s.slot, maxStep)
	if len(c.Scenario.Workloads) == 0 {
		s.nextSlot, s.nextPlanes = s.end, s.end
	}
	if err := s.run(ctx, func() { progress(s.now + warmup) }); err != nil {
		return nil, err
	}
	charges := make([]float64, c.Satellites)
	for i := range charges {
		charges[i] = float64(s.satellites[i].State().Charge)
	}
	return charges, ctx.Err()
}

// Trial is what the start of a scenario asks of the network.
type Trial struct {
	Span    time.Duration
	Tasks   int
	Queries int // peers asked
	Sent    []Sent

	// Due counts the tasks whose deadline has passed, and Stuck those of them that are still on the way to a peer.
	Due, Stuck int
}

// Sent is a payload that a Trial sent, wholly or in part.
type Sent struct {
	SizeBytes int64
	Hops      int
	Ground    bool
}

// Try simulates the first span of a scenario, with full batteries and no events.
func Try(ctx context.Context, sc *scenario.Scenario, span time.Duration) (Trial, error) {
	c, err := standIn(sc)
	if err != nil {
		return Trial{}, err
	}
	out := &trialSink{trial: Trial{Span: min(span, sc.Duration)}}
	s, err := newSimulation(c, 0, out.trial.Span, nil, out)
	if err != nil {
		return Trial{}, err
	}
	s.askFunc = func(peers []phoenix.Node) []phoenix.State {
		out.trial.Queries += len(peers)
		return s.ask(peers)
	}
	if err := s.run(ctx, func() {}); err != nil {
		return Trial{}, err
	}
	return out.trial, ctx.Err()
}

type trialSink struct {
	discard
	trial Trial
}

func (t *trialSink) Task(row record.Task) error {
	t.trial.Tasks++
	if row.Deadline.Value < t.trial.Span {
		t.trial.Due++
		if row.Status == record.Late && row.Decision == record.Peer && !row.Transfer.Known {
			t.trial.Stuck++
		}
	}
	if row.Hops > 0 {
		t.trial.Sent = append(t.trial.Sent, Sent{row.SizeBytes, row.Hops, row.Decision == record.Ground})
	}
	return nil
}

type discard struct{}

func (discard) Task(record.Task) error         { return nil }
func (discard) Add(...record.Sample) error     { return nil }
func (discard) Event(record.Event) error       { return nil }
func (discard) BatteryInterval() time.Duration { return time.Hour }
