package routing

import (
	"math"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// sweeper is the source of the shortest routes. Costs are integers, and ties go
// to the neighbour with the lowest ID.
//
// It finds one path by a search, and every node's next hop to a satellite by a
// sweep, which is several times faster. Satellites move little in a slot, so
// the order in which an earlier search settled them is still nearly right: one
// pass in that order finds almost every label, and a second finds the few that
// need repair. The order affects only the speed, never the result.
type sweeper struct {
	search
	first    []int32 // by node, into edges
	edges    []edge  // those that packets for a satellite may take
	leaving  []label // the same at the lead of the latest destination
	leadNow  label
	prepared bool       // edges are those of the loaded snapshot
	orders   [][]uint16 // by destination; nil until it has been searched for
}

// prepare turns the graph's edges round.
func (s *sweeper) prepare() {
	nodes := topology.NodeID(len(s.snapshot.Positions))
	s.first = resize(s.first, int(nodes)+1)
	clear(s.first)
	each := func(visit func(from topology.NodeID, e edge)) {
		for to := range nodes {
			for _, e := range s.into(to) {
				if e.node() >= s.lowestSender(to) {
					visit(e.node(), edge{e.cost() | label(to), e.slope})
				}
			}
		}
	}
	each(func(from topology.NodeID, _ edge) { s.first[from]++ })
	for id := range nodes {
		s.first[id+1] += s.first[id]
	}
	s.edges = resize(s.edges, int(s.first[nodes]))
	each(func(from topology.NodeID, e edge) {
		s.first[from]--
		s.edges[s.first[from]] = e
	})
	s.take(0)
	s.prepared = true
}

func (s *sweeper) take(lead label) {
	s.leadNow, s.leaving = lead, resize(s.leaving, len(s.edges))
	for i, e := range s.edges {
		s.leaving[i] = e.at(lead)
	}
}

func best(edges, labels []label) label {
	if len(edges) == 4 { // nearly every satellite
		return min(
			min(labels[edges[0]&idMask].cost()+edges[0], labels[edges[1]&idMask].cost()+edges[1]),
			min(labels[edges[2]&idMask].cost()+edges[2], labels[edges[3]&idMask].cost()+edges[3]), unreachable)
	}
	least := unreachable
	for _, edge := range edges {
		least = min(least, labels[edge&idMask].cost()+edge)
	}
	return least
}

// sweep fills s.labels as a search would, and returns how many it had to repair.
func (s *sweeper) sweep(destination topology.NodeID, order []uint16) (repairs int) {
	if !s.prepared {
		s.prepare()
	}
	if lead := s.lead(destination); lead != s.leadNow {
		s.take(lead)
	}
	s.resumable = false
	labels, first, leaving := s.labels, s.first, s.leaving
	fill(labels, unreachable)
	labels[destination] = label(destination)
	for _, id := range order {
		labels[id] = best(leaving[first[id]:first[id+1]], labels)
	}
	s.queue = s.queue[:0]
	for id := range labels {
		if offer := best(leaving[first[id]:first[id+1]], labels); offer < labels[id] {
			s.improve(topology.NodeID(id), offer)
		}
	}
	for len(s.queue) > 0 {
		queued := s.queue.pop()
		near := queued.node()
		if queued.cost() != labels[near].cost() {
			continue
		}
		if s.lowestSender(near) == 0 {
			repairs++
		}
		for _, edge := range s.into(near) {
			if far, offer := edge.node(), queued+edge.at(s.leadNow).cost(); offer < labels[far] && far >= s.lowestSender(near) {
				s.improve(far, offer)
			}
		}
	}
	return repairs
}

func (s *sweeper) improve(id topology.NodeID, offer label) {
	if offer.cost() < s.labels[id].cost() {
		s.queue.push(offer.cost() | label(id))
	}
	s.labels[id] = offer
}

func (s *sweeper) load(snapshot *topology.Snapshot) {
	s.graph.load(snapshot)
	s.prepared, s.resumable = false, false
}

func (s *sweeper) toward(from, destination topology.NodeID) []label {
	// The rules for a destination on the ground need a search.
	if from != topology.None || destination >= s.ground || len(s.nodes) > math.MaxUint16 {
		s.run(from, destination)
		return s.labels
	}
	if s.orders == nil {
		s.orders = make([][]uint16, s.ground)
	}
	// A repair costs about as much as sweeping a dozen nodes, in every slot until the order is renewed.
	const tolerated = 64
	if order := s.orders[destination]; order == nil || s.sweep(destination, order) > len(order)/tolerated {
		s.run(topology.None, destination)
		order = resize(order, len(s.settled)-1)
		for i, id := range s.settled[1:] {
			order[i] = uint16(id)
		}
		s.orders[destination] = order
	}
	return s.labels
}
