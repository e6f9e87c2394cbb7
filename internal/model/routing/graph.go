// Package routing chooses next hops. A Finder gives single paths and a Router
// keeps every node's forwarding table. The two always agree, because both take
// their next hops from the scenario's source.
package routing

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// A label packs a cost above a node's ID, so that one comparison orders by cost
// and breaks ties. For an edge the node is its far end. For a node on the way
// to a destination it is the next hop, and the cost is that of the whole way.
type label uint64

const (
	idBits            = 18 // room for topology.MaxNodes
	idMask      label = 1<<idBits - 1
	unreachable label = 1 << 63

	// hopCost is the cost of every link under min-hop.
	hopCost = time.Millisecond
	// A link costs its delay in nanoseconds, up to maxDelay, plus perLink, which
	// keeps costs strictly above the rounded estimate that guides a search.
	maxDelay = time.Minute
	perLink  = 2
	// penalty outweighs any delay. It is added to the edges that a path
	// should use as few of as it can.
	penalty label = 1 << 41 << idBits
	// maxCostPerKm keeps the estimate for any distance below penalty.
	maxCostPerKm = 1e7
)

func (l label) cost() label           { return l &^ idMask }
func (l label) node() topology.NodeID { return topology.NodeID(l & idMask) }

// edge is one direction of a link.
type edge struct {
	label
	slope label // what each step of a destination's lead adds to the cost
}

func newEdge(cost time.Duration, bend float64, far topology.NodeID) edge {
	return edge{label(cost+perLink)<<idBits | label(far), label(int64(float64(cost)*bend)) << idBits}
}

func (e edge) at(lead label) label { return e.label + e.slope*lead }

// graph lists, for each node, the edges that arrive at it.
type graph struct {
	snapshot *topology.Snapshot
	ground   topology.NodeID // the first node that is no satellite
	nodes    []topology.Node
	first    []int32 // by node, into arriving
	arriving []edge
	// costPerKm times a distance is below the cost of any way to cover it.
	costPerKm float64
}

// nobody is above every node's ID.
const nobody topology.NodeID = topology.MaxNodes

// lowestSender returns the lowest ID that may hand a node packets which go on
// to a satellite. Satellites have the lowest IDs, so one bound expresses each rule.
func (g *graph) lowestSender(id topology.NodeID) topology.NodeID {
	if id < g.ground {
		return 0
	}
	return [...]topology.NodeID{topology.ForwardsNothing: nobody, topology.ForwardsNoRelay: g.ground, topology.ForwardsAll: 0}[g.nodes[id].Forwarding]
}

func (g *graph) into(id topology.NodeID) []edge { return g.arriving[g.first[id]:g.first[id+1]] }

// load reuses the graph's memory for a snapshot.
func (g *graph) load(s *topology.Snapshot) {
	c := s.Constellation
	g.snapshot, g.nodes, g.ground = s, c.Nodes, topology.NodeID(c.Satellites)
	g.first, g.arriving = resize(g.first, len(c.Nodes)+1), resize(g.arriving, 2*len(s.Links))
	clear(g.first)
	for i := range s.Links {
		g.first[s.Links[i].A]++
		g.first[s.Links[i].B]++
	}
	for id := range c.Nodes {
		g.first[id+1] += g.first[id]
	}
	minHop := c.Scenario.Routing == scenario.RoutingMinHop
	g.costPerKm = maxCostPerKm
	stagger := staggered(c)
	for i := range s.Links {
		link := &s.Links[i]
		forth, back := min(link.AB.Delay, maxDelay), min(link.BA.Delay, maxDelay)
		if minHop {
			forth, back = hopCost, hopCost
		}
		if least := float64(min(forth, back)); least < g.costPerKm*link.DistanceKm {
			g.costPerKm = least / link.DistanceKm
		}
		growth := 0.0
		if stagger {
			growth = bend(s, link)
		}
		ab, ba := newEdge(forth, growth, link.A), newEdge(back, growth, link.B)
		switch {
		case link.B < g.ground:
		case c.Classes[link.Kind].LastResort:
			ab.label += penalty
			ba.label += penalty
		case link.A < g.ground && c.Nodes[link.B].Forwarding != topology.ForwardsAll:
			// Such a node reaches the centre by its own fibre, and not over a satellite.
			ba.label += penalty
		}
		g.first[link.A]--
		g.first[link.B]--
		g.arriving[g.first[link.B]], g.arriving[g.first[link.A]] = ab, ba
	}
	g.costPerKm *= 1 - maxBend
}

func resize[T any](buffer []T, length int) []T {
	if cap(buffer) < length {
		return make([]T, length, length+length/8)
	}
	return buffer[:length]
}
