//go:build linux

package worker

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

const (
	// retriesAtOnce is how often a refused step is repeated before the update goes on without it.
	retriesAtOnce = 2
	// maxRetryNotices keeps a kernel that refuses something in every slot from filling the log.
	maxRetryNotices = 5
)

// refusedChanges are the changes that the kernel has not taken. An update holds only
// what differs from the one before, so no later update would repeat them.
type refusedChanges struct {
	links  []topology.LinkKey // each still needs the state that the snapshot in force gives it
	routes []routing.Change
}

func (r refusedChanges) empty() bool { return len(r.links)+len(r.routes) == 0 }

func (r *refusedChanges) add(more refusedChanges) {
	r.links = slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(r.links, more.links)), topology.LinkKey.Compare))
	r.routes = append(r.routes, more.routes...)
}

// supersede drops the routes that a wave is about to replace.
func (r *refusedChanges) supersede(wave []routing.Change) {
	if len(r.routes) == 0 {
		return
	}
	type entry struct {
		node   topology.NodeID
		prefix netip.Prefix
	}
	replaced := make(map[entry]bool, len(wave))
	for _, change := range wave {
		replaced[entry{change.Node, change.Prefix}] = true
	}
	r.routes = slices.DeleteFunc(r.routes, func(change routing.Change) bool { return replaced[entry{change.Node, change.Prefix}] })
}

// repeat tries a failed step of an update again. What still fails is kept
// for later, and is the error. It needs f.mu.
func (f *fabric) repeat(step refusedChanges, snapshot *topology.Snapshot, cause error) (err error) {
	if step.empty() {
		return nil
	}
	for range retriesAtOnce {
		if step, err = f.retry(step, snapshot); err == nil {
			f.tell(fmt.Sprintf("the update at %s had to be repeated, and then went through: %s", snapshot.At, brief(cause)))
			return nil
		}
	}
	if f.refusedSince.IsZero() {
		f.refusedSince = time.Now()
	}
	f.refused.add(step)
	return err
}

// retryRefused offers the kernel again what it has refused, without waiting for a slot.
func (f *fabric) retryRefused() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.retryRefusedLocked()
}

// retryRefusedLocked is retryRefused with f.mu held. It drops the errors, since each was reported when it began.
func (f *fabric) retryRefusedLocked() {
	if f.refusedSince.IsZero() {
		return
	}
	defer f.switches.begin(f.refused.links)()
	if f.refused, _ = f.retry(f.refused, f.current.Load()); f.refused.empty() {
		f.tell(fmt.Sprintf("the kernel has taken the changes that it refused, %s late", time.Since(f.refusedSince).Round(time.Millisecond)))
		f.refusedSince = time.Time{}
	}
}

func (f *fabric) tell(text string) {
	if f.notices++; f.notices <= maxRetryNotices {
		f.notice(text)
	}
}

// retry goes one change at a time, since the error of a batch does not say which failed.
func (f *fabric) retry(r refusedChanges, snapshot *topology.Snapshot) (left refusedChanges, _ error) {
	var errs []error
	var unmade error
	if slices.ContainsFunc(snapshot.Links, f.lacks) {
		unmade = f.ensure(snapshot.At)
	}
	missing := func(key topology.LinkKey) error { return cmp.Or(unmade, f.notMade(key)) }
	for _, key := range r.links {
		link, up := snapshot.Link(key.A, key.B)
		var err error
		switch made := f.get(key); {
		case made == nil && up:
			err = missing(key)
		case up:
			err = f.kernel.Apply([]linkshaper.Change{{Link: made, State: f.state(link, true)}})
		case made != nil:
			err = f.kernel.Apply([]linkshaper.Change{{Link: made, State: f.idleState(key)}})
		}
		if err != nil {
			left.links, errs = append(left.links, key), append(errs, err)
		}
	}
	for i, change := range r.routes {
		err := f.kernel.SetRoutes(f.routes(r.routes[i : i+1]))
		if key := topology.Key(change.Node, change.Via); change.Op == routing.Set && f.get(key) == nil {
			err = missing(key)
		}
		if err != nil {
			left.routes, errs = append(left.routes, change), append(errs, err)
		}
	}
	return left, errors.Join(errs...)
}

func (f *fabric) notMade(key topology.LinkKey) error {
	return fmt.Errorf("the link from %s to %s was not made", f.name(key.A), f.name(key.B))
}
