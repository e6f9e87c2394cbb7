//go:build linux

package worker

import (
	"slices"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
)

// untidyRoutes are those that the latest update has made redundant. Removing them changes no
// packet's way, but is a large part of what the kernel is told, so the update does not wait for it.
type untidyRoutes struct {
	removals []routing.Change
	err      error // of removing them; the next update reports it
}

// splitOffRedundant reuses the wave's memory for the changes that cannot wait.
func splitOffRedundant(wave []routing.Change) (urgent, later []routing.Change) {
	urgent = slices.DeleteFunc(wave, func(change routing.Change) bool {
		if change.Redundant {
			later = append(later, change)
		}
		return change.Redundant
	})
	return urgent, later
}

// tidy must come before the next update, which takes those routes to be gone. It needs f.mu.
func (f *fabric) tidy() {
	removals := f.untidy.removals
	if len(removals) == 0 {
		return
	}
	f.untidy.removals = nil
	f.refused.supersede(removals)
	f.spare.routes = f.appendRoutes(f.spare.routes[:0], removals)
	if err := f.kernel.SetRoutes(f.spare.routes); err != nil {
		f.untidy.err = f.repeat(refusedChanges{routes: removals}, f.current.Load(), err)
	}
}
