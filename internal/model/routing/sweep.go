package routing

import (
	"math"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// sweeper labels every node for a destination in orbit, several times faster
// than a search. Satellites move little in a slot, so the order in which an
// earlier search settled them is still nearly right: one pass in that order
// finds almost every label, and a second pass finds the few that need repair.
// The order affects only the speed, never the result.
type sweeper struct {
	*search
	first   []int32 // by node, into edges
	edges   []edge  // those that packets for a satellite may take
	leaving []label // the same at the lead of the destination in hand
	inHand  label
}

// lowestInto returns the lowest node that may forward to id on the way to a satellite.
func (s *sweeper) lowestInto(id topology.NodeID) topology.NodeID {
	switch {
	case id == s.deadEnd:
		return nobody
	case id >= s.ground && !s.relay:
		return s.ground
	}
	return 0
}

// prepare turns the graph's edges round.
func (s *sweeper) prepare() {
	nodes := topology.NodeID(len(s.snapshot.Positions))
	s.first = resize(s.first, int(nodes)+1)
	clear(s.first)
	each := func(visit func(from topology.NodeID, e edge)) {
		for to := range nodes {
			for _, e := range s.into(to) {
				if e.node() >= s.lowestInto(to) {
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
}

func (s *sweeper) take(lead label) {
	s.inHand, s.leaving = lead, resize(s.leaving, len(s.edges))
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
	if lead := s.lead(destination); lead != s.inHand {
		s.take(lead)
	}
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
		if near < s.ground || s.relay {
			repairs++
		}
		for _, edge := range s.into(near) {
			if far, offer := edge.node(), queued+edge.at(s.inHand).cost(); offer < labels[far] && far >= s.lowestInto(near) {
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

// label labels every node for a destination, and returns the order to pass
// next time. That is nil where the rules for ground nodes call for a search.
func (s *sweeper) label(destination topology.NodeID, order []uint16) []uint16 {
	// A repair costs about as much as sweeping a dozen nodes, in every slot until the order is renewed.
	const tolerated = 64
	repairs := math.MaxInt
	if order != nil {
		repairs = s.sweep(destination, order)
	}
	if repairs <= len(order)/tolerated {
		return order
	}
	s.run(topology.None, destination)
	if destination >= s.ground {
		return nil
	}
	order = resize(order, len(s.settled)-1)
	for i, id := range s.settled[1:] {
		order[i] = uint16(id)
	}
	return order
}
