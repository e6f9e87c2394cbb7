//go:build linux

package worker

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/phoenix-testbed/testbed/internal/routing"
	"github.com/phoenix-testbed/testbed/internal/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// fabric keeps the kernel's links and routes in step with snapshots.
type fabric struct {
	*linkPool
	// current is the snapshot in force. It is stored once the kernel has it.
	current atomic.Pointer[topology.Snapshot]
	// disturbances counts the changes of conditions.
	disturbances atomic.Uint64
	// stale is signalled when a disturbance has discarded the prepared update.
	stale chan struct{}

	mu       sync.Mutex
	router   *routing.Router // nil without routing; it is one update ahead while upcoming is set
	upcoming *update
	gap      time.Duration // the handover gap in force
}

// update takes the kernel from one snapshot to another.
type update struct {
	snapshot *topology.Snapshot
	raise    []linkshaper.Change // new links and new shapes
	waves    [][]linkshaper.Route
	lower    []linkshaper.Change
	err      error // what could not be prepared

	cost time.Duration // of preparing it, in wall time
	due  time.Time
	done chan struct{} // closed once it is applied or discarded
}

func newFabric(pool *linkPool) (*fabric, error) {
	f := &fabric{linkPool: pool, stale: make(chan struct{}, 1), gap: pool.plan.Scenario.Ground.HandoverGap}
	f.current.Store(pool.sky.Snapshot(0, topology.Conditions{}))
	if !pool.routed() {
		return f, nil
	}
	var err error
	f.router, err = routing.NewRouter(pool.sky, pool.has)
	return f, err
}

// prepare computes the update for a time, which is due at a wall time.
func (f *fabric) prepare(at time.Duration, due time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.upcoming == nil {
		f.upcoming = f.compute(at, f.current.Load().Conditions)
		f.upcoming.due = due
	}
}

// advance applies the update for a time, and computes it first if need be.
func (f *fabric) advance(at time.Duration) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.upcoming != nil && f.upcoming.snapshot.At != at {
		f.discard()
	}
	next := f.upcoming
	if f.upcoming = nil; next == nil {
		next = f.compute(at, f.current.Load().Conditions)
	}
	return f.apply(next)
}

// disturb changes the conditions within the present slot.
func (f *fabric) disturb(ctx context.Context, change topology.Change) error {
	f.mu.Lock()
	// Going first would cost this update and the next slot's again. If that
	// leaves the slot late, the slot goes first.
	if next := f.upcoming; next != nil && time.Until(next.due) < 4*next.cost {
		f.mu.Unlock()
		select {
		case <-next.done:
		case <-ctx.Done():
		}
		f.mu.Lock()
	}
	defer f.mu.Unlock()
	// The other hosts take the change, so this one does even if ctx has ended.
	f.discard()
	defer signal(f.stale)
	if change.Op == topology.SetGap {
		f.gap = change.Gap
	}
	// Counting afterwards too voids a probe that began while the change was applied.
	f.disturbances.Add(1)
	defer f.disturbances.Add(1)
	now := f.current.Load()
	return f.apply(f.compute(now.At, now.Conditions.Apply(change)))
}

// rest drops the prepared update, when no slot is going to apply it.
func (f *fabric) rest() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.discard()
}

func (f *fabric) handoverGap() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.gap
}

// readBack compares the kernel with what it was told.
func (f *fabric) readBack(ctx context.Context) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.network.Verify(ctx)
}

func (f *fabric) discard() {
	if f.upcoming == nil {
		return
	}
	if f.router != nil {
		f.router.Undo()
	}
	close(f.upcoming.done)
	f.upcoming = nil
}

func (f *fabric) compute(at time.Duration, conditions topology.Conditions) *update {
	began := time.Now()
	u := &update{snapshot: f.sky.Snapshot(at, conditions), done: make(chan struct{})}
	// The links were made ahead, unless the host is far behind.
	u.err = f.ensure(at)

	diff := topology.Diff(f.current.Load(), u.snapshot)
	u.raise = f.changes(u, make([]linkshaper.Change, 0, len(diff.Added)+len(diff.Changed)), diff.Added, true)
	u.raise = f.changes(u, u.raise, diff.Changed, true)
	u.lower = f.changes(u, nil, diff.Removed, false)
	if f.router != nil {
		for _, wave := range f.router.Update(u.snapshot) {
			u.waves = append(u.waves, f.routes(wave))
		}
	}
	u.cost = time.Since(began)
	return u
}

func (f *fabric) changes(u *update, changes []linkshaper.Change, links []topology.Link, up bool) []linkshaper.Change {
	for _, link := range links {
		if !f.touches(link.LinkKey) {
			continue
		}
		if made := f.get(link.LinkKey); made != nil {
			changes = append(changes, linkshaper.Change{Link: made, State: f.state(link, up)})
		} else if u.err == nil {
			u.err = fmt.Errorf("the link from %s to %s was not made", f.name(link.A), f.name(link.B))
		}
	}
	return changes
}

func (f *fabric) routes(wave []routing.Change) []linkshaper.Route {
	routes := make([]linkshaper.Route, 0, len(wave))
	for _, change := range wave {
		route := linkshaper.Route{In: f.spaces[change.Node], To: change.Prefix, Delete: change.Op == routing.Remove}
		if change.Op == routing.Set {
			route.Via = f.get(topology.Key(change.Node, change.Via))
		}
		routes = append(routes, route)
		if f.plan.Scenario.IPv6 {
			route.To = topology.Prefix6(change.Prefix)
			routes = append(routes, route)
		}
	}
	return routes
}

// apply makes before it breaks: no route leads to a link that is not up yet,
// and no link goes down while a route still uses it. It carries on after an
// error, which leaves the kernel as near to the snapshot as it can be.
func (f *fabric) apply(u *update) error {
	defer close(u.done)
	errs := []error{u.err, f.network.Apply(u.raise)}
	for _, wave := range u.waves {
		errs = append(errs, f.network.SetRoutes(wave))
	}
	errs = append(errs, f.network.Apply(u.lower))
	f.current.Store(u.snapshot)
	return errors.Join(errs...)
}
