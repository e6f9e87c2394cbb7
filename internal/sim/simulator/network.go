package simulator

import (
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/tcp"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Links are read in every slot, but routes are chosen less often: the grid
// moves slowly, and searching it is the main cost of a task.
const (
	// snapshotLife is the longest that routes are chosen on one snapshot.
	snapshotLife = 10 * time.Second
	// pathLife is how long a path is reused while no link comes or goes.
	pathLife = time.Minute
)

// network chooses paths on a recent snapshot, and carries flows along them at
// the rates and delays of the present slot.
type network struct {
	c     *topology.Constellation
	links *topology.LinkReader
	flows *tcp.Network[*job]

	snapshot   *topology.Snapshot
	finder     routing.Finder
	paths      map[topology.Direction]*tcp.Path
	pathsSince time.Duration // when paths was last cleared
	changed    bool          // transit has changed since then

	transit    []topology.LinkKey // the links that can carry traffic between satellites
	island     []topology.NodeID  // equal for the nodes that transit connects
	neighbours [][]phoenix.Node   // over ISLs
	fixedLinks int                // all but GSLs
}

func newNetwork(c *topology.Constellation, now time.Duration) network {
	return network{
		c: c, links: c.NewLinkReader(), flows: tcp.NewNetwork[*job](now),
		paths:      map[topology.Direction]*tcp.Path{},
		island:     make([]topology.NodeID, len(c.Nodes)),
		neighbours: make([][]phoenix.Node, c.Satellites),
	}
}

// transitLinks returns the links that can carry traffic between satellites, and counts all but GSLs.
func transitLinks(snapshot *topology.Snapshot) (transit []topology.LinkKey, fixed int) {
	nodes := snapshot.Constellation.Nodes
	transit = make([]topology.LinkKey, 0, len(snapshot.Links))
	for i := range snapshot.Links {
		link := &snapshot.Links[i]
		if link.Kind != topology.GSL {
			fixed++
		}
		if nodes[link.A].Forwarding == topology.ForwardsAll && nodes[link.B].Forwarding == topology.ForwardsAll {
			transit = append(transit, link.LinkKey)
		}
	}
	return transit, fixed
}

// update takes a new snapshot, and reports whether the satellites' neighbours may differ.
func (n *network) update(snapshot *topology.Snapshot, disturbed bool) bool {
	transit, fixed := transitLinks(snapshot)
	afresh := n.snapshot == nil || disturbed
	differs := afresh || !slices.Equal(transit, n.transit)
	n.snapshot, n.transit, n.fixedLinks, n.changed = snapshot, transit, fixed, n.changed || differs
	if age := snapshot.At - n.pathsSince; afresh || age >= pathLife || n.changed && age >= snapshotLife {
		clear(n.paths)
		n.pathsSince, n.changed = snapshot.At, false
	}
	if !differs {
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

// route returns a path between two nodes whose links are all up, or nil.
func (n *network) route(from, to topology.NodeID) *tcp.Path {
	if path := n.paths[topology.Direction{From: from, To: to}]; n.follow(path) {
		return path
	}
	route, err := n.finder.On(n.snapshot).Path(from, to)
	if err != nil {
		return nil
	}
	path := n.flows.Path(route.TCP())
	if !n.follow(path) {
		return nil
	}
	if n.c.IsSatellite(to) {
		n.paths[topology.Direction{From: from, To: to}] = path
	}
	return path
}

// follow gives a path the state of its links in this slot, and reports whether all are up.
func (n *network) follow(path *tcp.Path) (intact bool) {
	if path == nil {
		return false
	}
	intact = true
	for i := range path.Hops {
		hop := &path.Hops[i]
		if shape, up := n.links.Shape(topology.NodeID(hop.From), topology.NodeID(hop.To)); up {
			hop.Rate, hop.Delay = shape.Rate, shape.Delay
		} else {
			intact = false
		}
	}
	n.flows.Update(path)
	return intact
}

// pass returns the one hop from a satellite to the station of a contact, or nil
// while that link does not work. The contact may have begun within this slot.
func (n *network) pass(satellite, station topology.NodeID) *tcp.Path {
	shape, works := n.links.ShapeIfPaired(satellite, station)
	if !works {
		return nil
	}
	return n.flows.Path([]tcp.Hop{{From: int(satellite), To: int(station), Rate: shape.Rate, Delay: shape.Delay}})
}

// send connects at a time, and starts a job's payload once the handshake is over.
func (n *network) send(j *job, at time.Duration, path *tcp.Path) tcp.Flow {
	if path != nil {
		at, j.hops = at+2*path.Delay, int32(len(path.Hops))
	}
	return n.flows.Start(j, at, units.Bytes(j.task.SizeBytes), path)
}

// move puts a flow on another path, or with nil holds it.
func (n *network) move(flow tcp.Flow, j *job, path *tcp.Path) {
	if n.flows.Reroute(flow, path); path != nil {
		j.hops, j.stalledAt = int32(len(path.Hops)), record.Time{}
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
