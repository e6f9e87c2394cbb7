//go:build linux

package agent

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/phoenix-testbed/testbed/internal/agent/wire"
	"github.com/phoenix-testbed/testbed/internal/policy"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// orbits holds what a satellite last heard from the mission centre.
type orbits struct {
	mu      sync.Mutex
	latest  *wire.Orbits
	layout  atomic.Pointer[wire.Orbits]
	waited  bool          // a decision has waited for the centre
	arrival chan struct{} // closed by the first publication, if one waits
}

func (o *orbits) accept(published *wire.Orbits, plane int) bool {
	if plane >= len(published.Planes) {
		return false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.latest == nil && o.arrival != nil {
		close(o.arrival)
	}
	if o.latest == nil || published.From >= o.latest.From {
		o.latest = published
	}
	return true
}

// planes returns what the mission centre has published or, while that is out
// of reach, planes that each keep to themselves.
func (a *agent) planes(ctx context.Context) (planes []phoenix.Plane, published bool, err error) {
	if !policy.UsesPlanes(a.setup.Scheduler) {
		return nil, false, nil
	}
	if planes := a.publishedPlanes(ctx); planes != nil {
		return planes, true, nil
	}
	layout := a.orbits.layout.Load()
	if layout == nil {
		if layout, err = wire.Call[*wire.Orbits](ctx, a.hub, &wire.AskLayout{}); err != nil {
			return nil, false, err
		}
		a.orbits.layout.Store(layout)
	}
	return layout.Planes, false, nil
}

// publishedPlanes returns the mission centre's last publication, or nil. If that
// is missing or out of date it asks for the next caller's sake. Only the first
// caller ever waits for the answer, because the centre may stay out of reach.
func (a *agent) publishedPlanes(ctx context.Context) []phoenix.Plane {
	now := a.now()
	o := &a.orbits
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.latest == nil || now >= o.latest.From+a.setup.Satellite.Period {
		if a.sendDatagram(&wire.AskOrbits{}, agentAt(a.setup.Center)) && o.latest == nil && !o.waited {
			arrival := make(chan struct{})
			o.waited, o.arrival = true, arrival
			o.mu.Unlock()
			wait, cancel := context.WithTimeout(ctx, a.pace.Wall(queryTimeout))
			select {
			case <-arrival:
			case <-wait.Done():
			}
			cancel()
			o.mu.Lock()
		}
	}
	if o.latest == nil {
		return nil
	}
	return o.latest.Planes
}
