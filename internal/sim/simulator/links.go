package simulator

import (
	"slices"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// readLinks gives every flow the present state of its links, and takes a new
// snapshot if routes need one.
func (s *simulation) readLinks(disturbed bool) {
	n, broken := &s.network, false
	s.linksAt = s.now
	n.links.Seek(s.now, s.conditions)
	for t := range n.flows.Transfers() {
		if t.Payload.inDownlink() {
			s.reviewDownlink(&s.satellites[t.Payload.task.Source])
		} else if !n.follow(t.Path) {
			broken = true
		}
	}
	switch {
	case s.due(&s.nextRoutes, snapshotLife) || disturbed:
		old, snapshot := n.snapshot, s.ahead
		if snapshot == nil || snapshot.At != s.now || disturbed {
			snapshot = s.c.SnapshotReusing(snapshot, s.now, s.conditions)
		}
		s.chooseRoutesOn(snapshot, disturbed)
		// If links come or go before the next snapshot is due, every slot until then takes one.
		s.ahead = s.c.SnapshotReusing(old, s.nextRoutes, s.conditions)
		transit, fixed := transitLinks(s.ahead)
		s.steady = fixed == n.fixedLinks && slices.Equal(transit, n.transit)
	case broken || !s.steady:
		s.chooseRoutesOn(s.c.SnapshotReusing(n.snapshot, s.now, s.conditions), false)
	}
	if broken || disturbed {
		s.reroute(disturbed)
	}
}

// chooseRoutesOn makes new routes come from a snapshot, and tells the satellites their neighbours in it.
func (s *simulation) chooseRoutesOn(snapshot *topology.Snapshot, disturbed bool) {
	if s.network.update(snapshot, disturbed) {
		for i := range s.satellites {
			s.satellites[i].Advance(s.now)
			s.satellites[i].SetNeighbours(s.network.neighbours[i])
			s.statesAt[i] = phoenix.Never
		}
	}
}

// reroute finds new paths for the flows that lost theirs, or for all. A
// downlink follows the contact plan instead.
func (s *simulation) reroute(all bool) {
	n := &s.network
	for t := range n.flows.Transfers() {
		if j := t.Payload; !j.inDownlink() && (all || !n.follow(t.Path)) {
			n.move(t.Flow, j, n.route(topology.NodeID(j.task.Source), j.to))
		}
	}
	s.retryStalled(all)
}

// countLinks counts the links that are up. The snapshot may be too old for the GSLs, so those come from the contact plan.
func (s *simulation) countLinks() int {
	links := s.network.fixedLinks
	for i := range s.satellites {
		sat := &s.satellites[i]
		for len(sat.contacts) > 0 && sat.contacts[0].To <= s.now {
			sat.contacts = sat.contacts[1:]
		}
		if len(sat.contacts) > 0 && sat.contacts[0].From <= s.now {
			links++
		}
	}
	return links
}
