package routing

import (
	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// search spreads out from a destination, labelling each node with its next hop.
type search struct {
	graph
	labels []label // by node
	state  []state
	// settled lists the nodes whose label is final, in the order they became so.
	settled []topology.NodeID
	queue   heap
	// resumable is set while these fields hold a search that stopped at its source, and can go on to another.
	resumable bool
}

type state uint8

const (
	final state = 1 << iota
	// direct marks a satellite that has a GSL to the destination, and so uses it.
	direct
	// climbs marks a ground node whose packets go up to a satellite.
	climbs
)

// run labels the nodes on the way from source to destination, by A*. With
// topology.None for a source it labels every node, in order of cost.
func (s *search) run(source, destination topology.NodeID) {
	// The estimate holds across the centre, which has no position, because
	// the penalty on its links is more than the cost of any distance.
	positions := s.snapshot.Positions
	goal, costPerKm := positions[max(source, 0)], s.costPerKm
	if source == topology.None {
		costPerKm, s.resumable = 0, false
	}
	if !s.resumable || s.settled[0] != destination {
		s.begin(destination)
	} else if s.state[source]&final != 0 {
		return
	}
	labels, states, lead := s.labels, s.state, s.lead(destination)
	priority := func(id topology.NodeID) label {
		return labels[id].cost() + label(int64(positions[id].Distance(goal)*costPerKm))<<idBits | label(id)
	}
	// Sources that decide together often choose the same peer. What is settled
	// holds for any of them, so only the queue has to aim at the new one.
	waiting := s.queue
	s.queue, s.resumable = s.queue[:0], source != topology.None
	for _, queued := range waiting {
		if states[queued.node()]&final == 0 {
			s.queue.push(priority(queued.node()))
		}
	}

	for len(s.queue) > 0 && (source == topology.None || states[source]&final == 0) {
		near := s.queue.pop().node()
		if states[near]&final != 0 {
			continue
		}
		states[near] |= final
		s.settled = append(s.settled, near)
		lowest, mark := topology.NodeID(0), state(0)
		if near >= s.ground {
			lowest, mark = s.groundRules(near, destination)
		}
		through := labels[near].cost() | label(near)
		for _, edge := range s.into(near) {
			far, offer := edge.node(), through+edge.at(lead).cost()
			if offer >= labels[far] || states[far]&(final|direct) != 0 || far < lowest {
				continue
			}
			cheaper := offer.cost() < labels[far].cost()
			labels[far] = offer
			if far < s.ground {
				states[far] |= mark
			}
			if cheaper {
				s.queue.push(priority(far))
			}
		}
	}
}

func (s *search) begin(destination topology.NodeID) {
	s.labels, s.state = resize(s.labels, len(s.nodes)), resize(s.state, len(s.nodes))
	fill(s.labels, unreachable)
	clear(s.state)
	s.labels[destination] = label(destination)
	s.settled, s.queue = s.settled[:0], append(s.queue[:0], label(destination))
}

// groundRules returns the lowest node that may forward to a settled ground
// node, and the mark for the satellites that do.
func (s *search) groundRules(id, destination topology.NodeID) (lowest topology.NodeID, mark state) {
	if id == destination {
		return 0, direct
	}
	if next := s.labels[id].node(); next < s.ground || s.state[next]&climbs != 0 {
		s.state[id] |= climbs
	} else if s.nodes[id].Forwarding != topology.ForwardsNothing {
		return 0, 0
	}
	return s.lowestSender(id), 0
}

// fill doubles its way through the slice, since copy is faster than a loop.
func fill[T any](all []T, value T) {
	all[0] = value
	for done := 1; done < len(all); done *= 2 {
		copy(all[done:], all[:done])
	}
}

// heap is a binary min-heap. container/heap would allocate for each push.
type heap []label

func (h *heap) push(l label) {
	*h = append(*h, l)
	h.rise(len(*h)-1, l)
}

func (h heap) rise(i int, l label) {
	for ; i > 0 && h[(i-1)/2] > l; i = (i - 1) / 2 {
		h[i] = h[(i-1)/2]
	}
	h[i] = l
}

// pop sinks the gap to the bottom and lets the last label rise from there,
// which has fewer branches to mispredict than sinking that label.
func (h *heap) pop() label {
	all := *h
	top, end := all[0], len(all)-1
	gap := 0
	for child := 1; child < end; child = 2*gap + 1 {
		left, right, step := all[child], all[child+1], 0
		if right < left {
			step = 1
		}
		all[gap], gap = min(left, right), child+step
		if gap == end { // the last label itself has moved up
			*h = all[:end]
			return top
		}
	}
	all.rise(gap, all[end])
	*h = all[:end]
	return top
}
