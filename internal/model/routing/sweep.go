package routing

import (
	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// sweeper is the source of the shortest routes. Costs are integers, and ties go
// to the neighbour with the lowest ID.
//
// It finds one path by a search, and every node's next hop to a satellite by a
// sweep, which is a search without its queue. Satellites move little in a slot,
// so the order of their costs in an earlier slot is still nearly right: one pass
// in that order labels them, and notices the few that have come too late.
// The order affects only the speed, never the result.
type sweeper struct {
	search
	mesh     mesh
	prepared bool    // mesh is that of the loaded snapshot
	orders   []order // by destination
	orderer  orderer
	sheet    *sheet
	late     []topology.NodeID
}

// sheet holds, by node, all that a pass reads and writes. It has room for any
// 16-bit ID, so that the pass needs one pointer and no checks of bounds.
type sheet struct {
	costs [1 << 16]label
	hops  [1 << 16]hop
	// exits repeats the last edge of a node with fewer than four. One with more has only nowhere.
	exits         [1 << 16][4]label
	cheapestEntry [1 << 16]label // the least cost of an edge that arrives
}

// nowhere is an ID above maxNodes, whose cost stays unreachable.
const nowhere = 1<<16 - 1

func (s *sweeper) load(snapshot *topology.Snapshot) {
	s.graph.load(snapshot)
	s.prepared, s.resumable = false, false
}

func (s *sweeper) toward(from, destination topology.NodeID) []label {
	s.run(from, destination)
	return s.labels
}

// tree declines a destination on the ground, whose rules need a search.
func (s *sweeper) tree(destination topology.NodeID) (t tree, ok bool) {
	if destination >= s.ground {
		return t, false
	}
	s.prepare(s.lead(destination))
	t = tree{s.sheet.costs[:len(s.nodes)], s.sheet.hops[:len(s.nodes)]}
	fill(t.costs, unreachable)
	fill(t.hops, blocked)
	s.sheet.set(destination, label(destination))

	order := &s.orders[destination]
	s.orderer.cover(order, &s.mesh, destination)
	s.pass(order.nodes)
	// A sort takes about as long as if every node were late. Putting it off until
	// that much time has been lost is at most twice as dear as the best schedule.
	if order.lost += s.repair(); order.lost > len(order.nodes) {
		s.orderer.sort(order.nodes, t.costs)
		order.lost = 0
	}
	// No path of the mesh leads through its fringe.
	for again := true; again; {
		again = false
		for _, id := range s.mesh.fringe {
			again = s.choose(id) && s.mesh.fringeLeadsOn || again
		}
	}
	return t, true
}

// prepare gives the sheet the edges of the loaded snapshot, at a lead.
func (s *sweeper) prepare(lead label) {
	if s.sheet == nil {
		s.sheet, s.orders = new(sheet), make([]order, s.ground)
		s.sheet.costs[nowhere] = unreachable
	}
	if !s.prepared {
		s.mesh.load(&s.graph)
	} else if lead == s.mesh.lead {
		return
	}
	s.prepared = true
	s.mesh.take(lead)
	cheapest := s.sheet.cheapestEntry[:len(s.nodes)]
	fill(cheapest, penalty)
	for id := range s.nodes {
		edges, exits := s.mesh.from(topology.NodeID(id)), &s.sheet.exits[id]
		for _, edge := range edges {
			cheapest[edge.node()] = min(cheapest[edge.node()], edge.cost())
		}
		for i := range exits {
			if exits[i] = nowhere; len(edges) > 0 && len(edges) <= len(exits) {
				exits[i] = edges[min(i, len(edges)-1)]
			}
		}
	}
}

// pass gives each node the best hop among the nodes before it. A node is late if it
// has none, or is so cheap that one of those nodes might have done better through it.
func (s *sweeper) pass(order []uint16) {
	s.late = s.late[:0]
	for dearest := label(0); ; order = order[1:] {
		if order, dearest = s.sheet.passUsual(order, dearest); len(order) == 0 {
			return
		}
		id := topology.NodeID(order[0])
		s.choose(id)
		cost := s.sheet.costs[id]
		if cost == unreachable || cost+s.sheet.cheapestEntry[id] <= dearest {
			s.late = append(s.late, id)
		}
		if cost < unreachable {
			dearest = max(dearest, cost)
		}
	}
}

// passUsual stops before the first node that is late or has more than four edges.
// It runs for every pair of satellites in every slot, so each instruction counts.
func (s *sheet) passUsual(order []uint16, dearest label) ([]uint16, label) {
	for i, id := range order {
		e := &s.exits[id]
		best := min(
			min(s.costs[uint16(e[0])]+e[0], s.costs[uint16(e[1])]+e[1]),
			min(s.costs[uint16(e[2])]+e[2], s.costs[uint16(e[3])]+e[3]))
		cost := best.cost()
		// As a signed number, unreachable is below every cost.
		if int64(cost+s.cheapestEntry[id]) <= int64(dearest) {
			return order[i:], dearest
		}
		s.costs[id], s.hops[id], dearest = cost, firstVia+hop(best), max(dearest, cost)
	}
	return nil, dearest
}

// repair passes on what the late nodes offer, as a search would. It returns the work done, counted in late nodes.
func (s *sweeper) repair() (work int) {
	const queuedNode = 4
	s.queue, s.resumable = s.queue[:0], false
	for _, id := range s.late {
		s.choose(id)
		s.offer(id)
	}
	for len(s.queue) > 0 {
		if queued := s.queue.pop(); queued.cost() == s.sheet.costs[queued.node()] {
			s.offer(queued.node())
			work += queuedNode
		}
	}
	return work + len(s.late)
}

// choose gives a node the best of its edges, and reports whether that is better than what it had.
func (s *sweeper) choose(id topology.NodeID) bool {
	best := unreachable
	for _, edge := range s.mesh.from(id) {
		best = min(best, s.sheet.costs[edge.node()]+edge)
	}
	return s.sheet.improve(id, best)
}

// offer lets the mesh's nodes next to one take it as their hop, and queues those that become cheaper.
func (s *sweeper) offer(near topology.NodeID) {
	through := s.sheet.costs[near] | label(near)
	for _, edge := range s.into(near) {
		far, offer := edge.node(), through+edge.at(s.mesh.lead).cost()
		before := s.sheet.costs[far]
		if s.mesh.islands[far] != topology.None && s.sheet.improve(far, offer) && offer.cost() < before {
			s.queue.push(offer.cost() | label(far))
		}
	}
}

func (s *sheet) set(id topology.NodeID, l label) { s.costs[id], s.hops[id] = l.cost(), via(l.node()) }

func (s *sheet) improve(id topology.NodeID, offer label) bool {
	better := offer.cost() < s.costs[id] || offer.cost() == s.costs[id] && via(offer.node()) < s.hops[id]
	if better {
		s.set(id, offer)
	}
	return better
}
