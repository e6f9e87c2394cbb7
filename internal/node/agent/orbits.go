//go:build linux

package agent

import (
	"context"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// orbits holds a satellite's orbit sets.
type orbits struct {
	fetching sync.Mutex   // held while looking for the sets of a period; guards stored
	stored   *wire.Orbits // the last that came from the hub

	mu      sync.Mutex   // guards the rest, and is never held while waiting
	latest  *wire.Orbits // the last that came from the mission centre
	arrival clock.Signal // raised when latest is replaced
}

func (o *orbits) accept(published *wire.Orbits, plane int) bool {
	if plane >= len(published.Planes) {
		return false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.latest == nil || published.From > o.latest.From {
		o.latest = published
		o.arrival.Raise()
	}
	return true
}

// published returns the centre's publication for the period from a time on, or
// else a channel that closes when the next arrives.
func (o *orbits) published(from time.Duration) (*wire.Orbits, <-chan struct{}) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.latest != nil && o.latest.From >= from {
		return o.latest, nil
	}
	return nil, o.arrival.Next()
}

// periodStart returns when the orbit sets of the nth orbital period take effect.
// It rounds up to the simulator's step, since Algorithm 1 can choose other
// planes for a period that starts a moment later.
func (a *agent) periodStart(n int64) time.Duration {
	step := min(a.setup.Slot, time.Second)
	return (time.Duration(n)*a.setup.Satellite.Period + step - 1).Truncate(step)
}

// currentPeriod returns the start of the orbital period that is under way.
func (a *agent) currentPeriod() time.Duration {
	now := max(a.now(), 0)
	n := int64(now / a.setup.Satellite.Period)
	if a.periodStart(n) > now {
		n--
	}
	return a.periodStart(n)
}

// planes returns the orbit sets of this period, and whether the mission centre
// sent them. If it does not answer, the hub gives the same sets, as if they had
// been loaded beforehand. So at most one caller a period waits for the centre.
func (a *agent) planes(ctx context.Context) (planes []phoenix.Plane, published bool, err error) {
	if !policy.UsesPlanes(a.setup.Scheduler) {
		return nil, false, nil
	}
	o := &a.orbits
	o.fetching.Lock()
	defer o.fetching.Unlock()
	from := a.currentPeriod()
	if heard, _ := o.published(from); heard != nil {
		return heard.Planes, true, nil
	}
	if o.stored != nil && o.stored.From >= from {
		return o.stored.Planes, false, nil
	}
	if heard := a.askCenter(ctx, from); heard != nil {
		return heard.Planes, true, nil
	}
	if err := ctx.Err(); err != nil {
		return nil, false, err
	}
	stored, err := wire.Call[*wire.Orbits](ctx, a.hub, &wire.AskStoredOrbits{From: from})
	if err != nil {
		return nil, false, err
	}
	o.stored = stored
	return stored.Planes, false, nil
}

// askCenter returns nil at once if there is no route.
func (a *agent) askCenter(ctx context.Context, from time.Duration) *wire.Orbits {
	if !a.sendDatagram(&wire.AskOrbits{}, agentAt(a.setup.Center)) {
		return nil
	}
	wait, cancel := context.WithTimeout(ctx, a.pace.Wall(queryTimeout))
	defer cancel()
	for {
		heard, arrival := a.orbits.published(from)
		if heard != nil {
			return heard
		}
		select {
		case <-arrival:
		case <-wait.Done():
			return nil
		}
	}
}
