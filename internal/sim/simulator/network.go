package simulator

import (
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/tcp"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// network finds paths on the latest snapshot, and carries flows along them.
type network struct {
	c        *topology.Constellation
	snapshot *topology.Snapshot
	finder   *routing.Finder // made on first use
	paths    map[[2]topology.NodeID]*tcp.Path
	pathsAt  time.Duration // when paths was last cleared

	transit    []topology.LinkKey // the links that can carry traffic between satellites
	spare      []topology.LinkKey
	island     []topology.NodeID // equal for the nodes that transit connects
	neighbours [][]phoenix.Node  // over ISLs
	fixedLinks int               // all but GSLs

	flows *tcp.Network[*job]
}

func newNetwork(c *topology.Constellation, now time.Duration) network {
	return network{
		c:          c,
		paths:      map[[2]topology.NodeID]*tcp.Path{},
		island:     make([]topology.NodeID, len(c.Nodes)),
		neighbours: make([][]phoenix.Node, c.Satellites),
		flows:      tcp.NewNetwork[*job](now),
	}
}

// update takes a new snapshot, and reports whether flows may need new routes.
func (n *network) update(snapshot *topology.Snapshot, disturbed bool) bool {
	first := n.snapshot == nil
	n.snapshot, n.finder, n.fixedLinks = snapshot, nil, 0
	transit := n.spare[:0]
	for i := range snapshot.Links {
		link := &snapshot.Links[i]
		if link.Kind != topology.GSL {
			n.fixedLinks++
		}
		if min(n.c.Nodes[link.A].Forwarding, n.c.Nodes[link.B].Forwarding) == topology.ForwardsAll {
			transit = append(transit, link.LinkKey)
		}
	}
	n.transit, n.spare = transit, n.transit
	same := !first && !disturbed && slices.Equal(n.transit, n.spare)
	if !same || snapshot.At >= n.pathsAt+pathLife {
		clear(n.paths)
		n.pathsAt = snapshot.At
	}
	if same { // but a flow that the user sent to a station may have lost its GSL
		for t := range n.flows.Transfers() {
			if t.Payload.forced {
				return true
			}
		}
		return false
	}

	for i := range n.island {
		n.island[i] = topology.NodeID(i)
	}
	for i := range n.neighbours {
		n.neighbours[i] = n.neighbours[i][:0]
	}
	for _, key := range n.transit {
		n.island[n.root(key.A)] = n.root(key.B)
		if n.c.IsSatellite(key.B) {
			n.neighbours[key.A] = append(n.neighbours[key.A], phoenix.Node(key.B))
			n.neighbours[key.B] = append(n.neighbours[key.B], phoenix.Node(key.A))
		}
	}
	for i := range n.island {
		n.island[i] = n.root(topology.NodeID(i))
	}
	return true
}

func (n *network) root(id topology.NodeID) topology.NodeID {
	for n.island[id] != id {
		n.island[id], id = n.island[n.island[id]], n.island[id]
	}
	return id
}

func (n *network) connected(a, b topology.NodeID) bool { return n.island[a] == n.island[b] }

// route returns the path between two nodes, or nil.
func (n *network) route(from, to topology.NodeID) *tcp.Path {
	found, known := n.paths[[2]topology.NodeID{from, to}]
	if known {
		return found
	}
	if n.finder == nil {
		n.finder = routing.NewFinder(n.snapshot)
	}
	if route, err := n.finder.Path(from, to); err == nil {
		found = n.flows.Path(route.TCP())
	}
	if n.c.IsSatellite(to) {
		n.paths[[2]topology.NodeID{from, to}] = found
	}
	return found
}

// intact reports whether all of a path's links are still up.
func (n *network) intact(p *tcp.Path) bool {
	return p != nil && !slices.ContainsFunc(p.Hops, func(hop tcp.Hop) bool {
		_, up := n.snapshot.Link(topology.NodeID(hop.From), topology.NodeID(hop.To))
		return !up
	})
}

// pass returns the one hop from a satellite to the station of a contact. The
// snapshot may be older than that link, so the rate is the contact plan's.
func (n *network) pass(satellite topology.NodeID, contact phoenix.Contact) *tcp.Path {
	station := topology.NodeID(contact.Station)
	delay := n.snapshot.Delay(satellite, station)
	return n.flows.Path([]tcp.Hop{{From: int(satellite), To: int(station), Rate: units.Rate(contact.RateBps), Delay: delay}})
}

// send connects at a time, and starts a job's payload once the handshake is over.
func (n *network) send(j *job, at time.Duration, path *tcp.Path) tcp.Flow {
	if path != nil {
		at, j.hops = at+2*path.Delay, int32(len(path.Hops))
	}
	return n.flows.Start(j, at, units.Bytes(j.task.SizeBytes), path)
}

// reroute finds new paths for the flows that lost theirs, or for all. A
// downlink follows the contact plan instead.
func (n *network) reroute(all bool) {
	for t := range n.flows.Transfers() {
		if j := t.Payload; !j.inDownlink() && (all || !n.intact(t.Path)) {
			path := n.route(topology.NodeID(j.task.Source), j.to)
			if n.flows.Reroute(t.Flow, path); path != nil {
				j.hops = int32(len(path.Hops))
			}
		}
	}
}

// remove takes out the flows that match, and returns their jobs.
func (n *network) remove(match func(tcp.Transfer[*job]) bool) (jobs []*job) {
	for t := range n.flows.Transfers() {
		if match(t) {
			n.flows.Cancel(t.Flow)
			jobs = append(jobs, t.Payload)
		}
	}
	return jobs
}
