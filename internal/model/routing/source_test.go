package routing

import (
	"errors"
	"slices"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

// oneWay sends every packet to the node with the next ID, round a ring of satellites.
type oneWay struct{ snapshot *topology.Snapshot }

func (o *oneWay) load(snapshot *topology.Snapshot) { o.snapshot = snapshot }

func (o *oneWay) toward(_, destination topology.NodeID) []label {
	c := o.snapshot.Constellation
	labels := make([]label, len(c.Nodes))
	for id := range labels {
		labels[id] = label((id + 1) % c.Satellites)
	}
	rank(o.snapshot, labels, destination)
	return labels
}

func TestPathsTablesAndPinsFollowAnotherSource(t *testing.T) {
	sources["one-way"] = func() source { return &oneWay{} }
	defer delete(sources, "one-way")
	c := topotest.New(t, "{pattern: delta, planes: 1, per_plane: 12, altitude: 1500km, inclination: 53, phasing: 0}", 0)
	c.Scenario.Routing = "one-way"
	router, err := NewRouter(c, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		change topology.Change
		hops   []topology.NodeID
		err    error
	}{
		{topology.Change{Op: topology.RecoverAll}, []topology.NodeID{2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 0, 1}, nil},
		{topology.Change{Op: topology.PinHop, From: 2, To: 1, Via: 1}, []topology.NodeID{2, 1}, nil},
		{topology.Change{Op: topology.UnpinHop, From: 2, To: 1}, []topology.NodeID{2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 0, 1}, nil},
		{topology.Change{Op: topology.PinHop, From: 4, To: 1, Via: 3}, nil, ErrLoop},
		{topology.Change{Op: topology.FailLink, From: 6, To: 7}, nil, ErrNoRoute},
	} {
		snapshot := c.Snapshot(0, topology.Conditions{}.Apply(step.change))
		route, err := Path(snapshot, 2, 1)
		if !errors.Is(err, step.err) || !slices.Equal(route.Hops, step.hops) {
			t.Fatalf("%s: %v, %v", step.change.Op, route.Hops, err)
		}
		router.Update(snapshot)
		for i := 1; i < len(step.hops); i++ {
			if next := router.NextHop(step.hops[i-1], 1); next != step.hops[i] {
				t.Errorf("%s: the table of %d leads to %d", step.change.Op, step.hops[i-1], next)
			}
		}
	}
	if next := router.NextHop(6, 1); next != topology.None {
		t.Errorf("a table leads to %d over a link that is down", next)
	}
}
