package routing

import "github.com/phoenix-testbed/testbed/internal/model/topology"

// NextHop returns where a node forwards to as of the last Update, or topology.None.
func (r *Router) NextHop(node, destination topology.NodeID) topology.NodeID {
	if h := r.next[destination][node]; h >= firstVia && node != destination {
		return h.node()
	}
	return topology.None
}

// NextHops returns where each node forwards to on the way to a destination, by a search of the finder's snapshot alone.
func (f *Finder) NextHops(destination topology.NodeID) []topology.NodeID {
	var hops []topology.NodeID
	for id, l := range f.source.toward(topology.None, destination) {
		if hops = append(hops, l.node()); l >= unreachable || topology.NodeID(id) == destination {
			hops[id] = topology.None
		}
	}
	return hops
}
