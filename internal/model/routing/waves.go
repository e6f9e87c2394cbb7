package routing

import (
	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

func (l label) hop() hop {
	if l >= unreachable {
		return blocked
	}
	return via(l.node())
}

// stager orders the changes of next hop for one destination.
//
// Every new hop leads downhill, to a node of lower cost, and so do most old
// ones. A loop needs an old hop that leads uphill; call its node a hazard, and
// likewise one whose old hop is gone. A node changes only after every hazard
// that it could reach going downhill, so its packets always arrive. Most
// changes have none below them, and share the first wave.
type stager struct {
	snapshot *topology.Snapshot
	tree
	old     []hop
	changed []topology.NodeID
	waves   []int32 // by node: its wave plus one, or 0 if not yet known
}

// stage appends the edits that turn old hops into those of a tree.
func (s *stager) stage(edits []edit, snapshot *topology.Snapshot, destination topology.NodeID, old []hop, next tree) []edit {
	if s.changed = appendDifferent(s.changed[:0], old, next.hops); len(s.changed) == 0 {
		return edits
	}
	s.snapshot, s.tree, s.old = snapshot, next, old
	s.waves = resize(s.waves, len(old))
	clear(s.waves)
	s.waves[destination] = 1

	// A node that loses its way goes last, once nothing that has one relies on it.
	last := int32(0)
	for _, id := range s.changed {
		if s.costs[id] < stranded {
			last = max(last, s.wave(id)+1)
		}
	}
	for _, id := range s.changed {
		wave := last
		if s.costs[id] < stranded {
			wave = s.wave(id)
		}
		edits = append(edits, edit{wave, id, destination, s.hops[id]})
	}
	return edits
}

// appendDifferent appends the nodes whose hops differ. Few do, and arrays are compared many bytes at a time.
func appendDifferent(nodes []topology.NodeID, a, b []hop) []topology.NodeID {
	const run = 64
	for start := 0; start < len(a); start += run {
		end := min(start+run, len(a))
		if end-start == run && *(*[run]hop)(a[start:]) == *(*[run]hop)(b[start:]) {
			continue
		}
		for id := start; id < end; id++ {
			if a[id] != b[id] {
				nodes = append(nodes, topology.NodeID(id))
			}
		}
	}
	return nodes
}

func (s *stager) wave(id topology.NodeID) int32 {
	if s.waves[id] == 0 {
		wave := s.after(s.hops[id].node())
		if s.old[id] != s.hops[id] && !s.hazard(id) {
			wave = max(wave, s.after(s.old[id].node()))
		}
		s.waves[id] = wave + 1
	}
	return s.waves[id] - 1
}

// after returns the first wave in which packets may be sent to a node.
func (s *stager) after(id topology.NodeID) int32 {
	if s.old[id] != s.hops[id] && s.hazard(id) {
		return s.wave(id) + 1
	}
	return s.wave(id)
}

func (s *stager) hazard(id topology.NodeID) bool {
	old := s.old[id]
	if old < firstVia || s.costs[old.node()] >= s.costs[id] {
		return true
	}
	_, up := s.snapshot.Link(id, old.node())
	return !up
}
