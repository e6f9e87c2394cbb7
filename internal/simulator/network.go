package simulator

import (
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/routing"
	"github.com/phoenix-testbed/testbed/internal/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// network finds paths on the latest snapshot, and carries flows along them.
type network struct {
	c        *topology.Constellation
	snapshot *topology.Snapshot
	finder   *routing.Finder // made on first use
	paths    map[[2]topology.NodeID]*path
	pathsAt  time.Duration // when paths was last cleared

	transit    []topology.LinkKey // the links that can carry traffic between satellites
	spare      []topology.LinkKey
	island     []topology.NodeID // equal for the nodes that transit connects
	neighbours [][]phoenix.Node  // over ISLs
	fixedLinks int               // all but GSLs

	lanes   []lane
	lanesOf [][]int32 // by the node that they leave
	flows   []*flow
	ending  []*flow // within the present step, in order of time
	stepEnd time.Duration
}

// lane is one direction of a link.
type lane struct {
	bytesPS  float64
	users    int32
	from, to topology.NodeID
}

type path struct {
	lanes []int32
	delay time.Duration
	rate  units.Rate
}

func newNetwork(c *topology.Constellation) network {
	return network{
		c:          c,
		paths:      map[[2]topology.NodeID]*path{},
		island:     make([]topology.NodeID, len(c.Nodes)),
		neighbours: make([][]phoenix.Node, c.Satellites),
		lanesOf:    make([][]int32, len(c.Nodes)),
		stepEnd:    -phoenix.Never,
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
		if link.Kind == topology.ISL || n.c.Scenario.Ground.Relay && n.c.Forwards(link.B) {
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
		return slices.ContainsFunc(n.flows, func(f *flow) bool { return f.job.forced })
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
func (n *network) route(from, to topology.NodeID) *path {
	found, known := n.paths[[2]topology.NodeID{from, to}]
	if known {
		return found
	}
	if n.finder == nil {
		n.finder = routing.NewFinder(n.snapshot)
	}
	if route, err := n.finder.Path(from, to); err == nil {
		found = &path{lanes: make([]int32, len(route.Links)), delay: route.Delay, rate: route.Rate}
		for i := range route.Links {
			found.lanes[i] = n.lane(route.Hops[i], route.Hops[i+1])
			n.lanes[found.lanes[i]].bytesPS = float64(route.Links[i].From(route.Hops[i]).Rate) / 8
		}
	}
	if n.c.IsSatellite(to) {
		n.paths[[2]topology.NodeID{from, to}] = found
	}
	return found
}

func (n *network) lane(from, to topology.NodeID) int32 {
	for _, index := range n.lanesOf[from] {
		if n.lanes[index].to == to {
			return index
		}
	}
	index := int32(len(n.lanes))
	n.lanes, n.lanesOf[from] = append(n.lanes, lane{from: from, to: to}), append(n.lanesOf[from], index)
	return index
}

// intact reports whether all of a path's links are still up.
func (n *network) intact(p *path) bool {
	return p != nil && !slices.ContainsFunc(p.lanes, func(index int32) bool {
		_, up := n.snapshot.Link(n.lanes[index].from, n.lanes[index].to)
		return !up
	})
}
