//go:build linux

package worker

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// kernel is the part of a linkshaper.Network that takes updates.
type kernel interface {
	Apply(changes []linkshaper.Change) error
	SetRoutes(routes []linkshaper.Route) error
}

// fabric keeps the kernel's links and routes in step with snapshots.
type fabric struct {
	*linkPool
	kernel   kernel
	switches switchLog
	// current is the snapshot in force. It is stored once the kernel has it.
	current atomic.Pointer[topology.Snapshot]
	// disturbances counts the changes of conditions.
	disturbances atomic.Uint64
	// stale is signalled when a disturbance has discarded the prepared update.
	stale chan struct{}

	mu           sync.Mutex
	router       *routing.Router // nil without routing; it is one update ahead while upcoming is set
	upcoming     *update
	spare        spareSteps
	refused      refusedChanges
	refusedSince time.Time // zero once the kernel has caught up
	notices      int
}

// update takes the kernel from one snapshot to another.
type update struct {
	snapshot *topology.Snapshot
	reshape  linkStep // links that stay up
	raise    linkStep
	waves    []routeStep
	lower    linkStep
	switched []topology.LinkKey // the links to other hosts that go up or down
	err      error              // why links are missing

	cost time.Duration // of preparing it, in wall time
	due  time.Time
	done chan struct{} // closed once it is applied or discarded
}

// linkStep and routeStep hold what the kernel is told, beside what it takes to tell it again.
type linkStep struct {
	keys    []topology.LinkKey
	changes []linkshaper.Change
}

type routeStep struct {
	changes []routing.Change
	routes  []linkshaper.Route
}

func (s linkStep) emptied() linkStep { return linkStep{s.keys[:0], s.changes[:0]} }

// spareSteps is the memory of the latest update. That one is applied or discarded before the
// next is computed, which takes it over: each collection of garbage holds up the packets.
type spareSteps struct {
	reshape, raise, lower linkStep
	routes                []linkshaper.Route
}

func newFabric(pool *linkPool) (*fabric, error) {
	f := &fabric{linkPool: pool, kernel: pool.network, stale: make(chan struct{}, 1)}
	f.current.Store(pool.constellation.Snapshot(0, topology.Conditions{}))
	if !pool.routed() {
		return f, nil
	}
	var err error
	f.router, err = routing.NewRouter(pool.constellation, pool.has)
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
	// Wait for a slot that is nearly due: applying this change first would force that slot to be recomputed.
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
	u := &update{snapshot: f.constellation.Snapshot(at, conditions), done: make(chan struct{})}
	// The links were made ahead, unless the host is far behind.
	if err := f.ensure(at); err != nil && slices.ContainsFunc(u.snapshot.Links, f.lacks) {
		u.err = err
	}

	u.reshape, u.raise, u.lower = f.spare.reshape.emptied(), f.spare.raise.emptied(), f.spare.lower.emptied()
	for link, event := range topology.Changes(f.current.Load(), u.snapshot) {
		f.include(u, link, event)
	}
	routes := f.spare.routes[:0]
	if f.router != nil {
		for _, wave := range f.router.Update(u.snapshot) {
			start := len(routes)
			routes = f.appendRoutes(routes, wave)
			u.waves = append(u.waves, routeStep{wave, routes[start:]})
		}
	}
	f.spare = spareSteps{u.reshape, u.raise, u.lower, routes}
	u.cost = time.Since(began)
	return u
}

func (f *fabric) lacks(link topology.Link) bool {
	return f.touches(link.LinkKey) && f.get(link.LinkKey) == nil
}

// include adds to an update what becomes of one link.
func (f *fabric) include(u *update, link *topology.Link, event topology.LinkEvent) {
	if !f.touches(link.LinkKey) {
		return
	}
	if event != topology.Reshaped && f.has(link.A) != f.has(link.B) {
		u.switched = append(u.switched, link.LinkKey)
	}
	step := [...]*linkStep{topology.Added: &u.raise, topology.Reshaped: &u.reshape, topology.Removed: &u.lower}[event]
	up := event != topology.Removed
	step.keys = append(step.keys, link.LinkKey)
	if made := f.get(link.LinkKey); made != nil {
		step.changes = append(step.changes, linkshaper.Change{Link: made, State: f.state(*link, up)})
	} else if up && u.err == nil {
		u.err = f.notMade(link.LinkKey)
	}
}

func (f *fabric) routes(wave []routing.Change) []linkshaper.Route {
	return f.appendRoutes(make([]linkshaper.Route, 0, len(wave)), wave)
}

func (f *fabric) appendRoutes(routes []linkshaper.Route, wave []routing.Change) []linkshaper.Route {
	for _, change := range wave {
		route := linkshaper.Route{In: f.namespaces[change.Node], To: change.Prefix, Delete: change.Op == routing.Remove}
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
// and no link goes down while a route still uses it. A step that fails is
// repeated before the next begins. The error is what fails even then, which
// every later update tries again.
func (f *fabric) apply(u *update) error {
	defer close(u.done)
	var errs []error
	check := func(step refusedChanges, err error) {
		if err = cmp.Or(err, u.err); err != nil {
			errs = append(errs, f.repeat(step, u.snapshot, err))
		}
	}
	switched := f.switches.begin(u.switched)
	// No route waits for a new shape, so those go in beside the rest.
	reshaped := make(chan error)
	go func() { reshaped <- f.kernel.Apply(u.reshape.changes) }()
	check(refusedChanges{links: u.raise.keys}, f.kernel.Apply(u.raise.changes))
	for _, wave := range u.waves {
		f.refused.supersede(wave.changes)
		check(refusedChanges{routes: wave.changes}, f.kernel.SetRoutes(wave.routes))
	}
	check(refusedChanges{links: u.lower.keys}, f.kernel.Apply(u.lower.changes))
	check(refusedChanges{links: u.reshape.keys}, <-reshaped)
	f.current.Store(u.snapshot)
	switched()
	f.retryRefusedLocked()
	return errors.Join(errs...)
}
