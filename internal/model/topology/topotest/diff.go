package topotest

import "github.com/phoenix-testbed/testbed/internal/model/topology"

// Difference holds topology.Changes by event.
type Difference struct{ Added, Changed, Removed []topology.Link }

// Diff collects the changes between two snapshots.
func Diff(old, next *topology.Snapshot) Difference {
	links := map[topology.LinkEvent][]topology.Link{}
	for link, event := range topology.Changes(old, next) {
		links[event] = append(links[event], *link)
	}
	return Difference{links[topology.Added], links[topology.Reshaped], links[topology.Removed]}
}
