package routing

import "github.com/phoenix-testbed/testbed/internal/model/topology"

// NextHop returns where a node forwards to as of the last Update, or topology.None.
func (r *Router) NextHop(node, destination topology.NodeID) topology.NodeID {
	if h := r.next[destination][node]; h >= firstVia && node != destination {
		return h.node()
	}
	return topology.None
}
