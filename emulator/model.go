//go:build linux

package emulator

import (
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// snapshot returns the constellation in the slot that holds a time, under the present conditions.
func (r *Run) snapshot(at time.Duration) *topology.Snapshot {
	at = max(min(at, r.scenario.Duration-1), 0).Truncate(r.scenario.Slot)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == nil || r.current.At != at {
		r.current = r.constellation.Snapshot(at, r.conditions)
	}
	return r.current
}

// modelRoute is the task log's Router.
func (r *Run) modelRoute(from, to string, at time.Duration) routing.Route {
	route, _ := r.route(r.id(from), r.id(to), at) // with none, it has no hops
	return route
}

func (r *Run) route(from, to topology.NodeID, at time.Duration) (routing.Route, error) {
	if from == to || min(from, to) == topology.None {
		return routing.Route{}, routing.ErrNoRoute
	}
	return routing.Path(r.snapshot(at), from, to)
}

func (r *Run) path(request *action.Path) (action.Answer, error) {
	route, err := r.route(r.id(request.From), r.id(request.To), r.now())
	if err != nil {
		return nil, err
	}
	return action.PathAnswer{Hops: r.constellation.Names(route.Hops), DelayMs: record.Milliseconds(route.Delay), RateBps: route.Rate}, nil
}

func (r *Run) distance(request *action.Distance) (action.Answer, error) {
	from, to, snapshot := r.id(request.From), r.id(request.To), r.snapshot(r.now())
	for _, id := range []topology.NodeID{from, to} {
		if !snapshot.Placed(id) {
			return nil, fmt.Errorf("%s has no position", r.constellation.Name(id))
		}
	}
	_, linked := snapshot.Link(from, to)
	return action.DistanceAnswer{DistanceKm: snapshot.Positions[from].Distance(snapshot.Positions[to]), Linked: linked}, nil
}
