package routing

import (
	"slices"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// mesh is a graph as a sweep reads it: the edges that packets for a satellite
// may take, by the node that they leave. The mesh proper has the nodes that
// forward for anyone, and the others are its fringe.
type mesh struct {
	first   []int32 // by node, into edges and leaving
	edges   []edge
	lead    label
	leaving []label // edges at that lead

	// islands gives each node the lowest ID that the mesh joins it to, or topology.None
	// on the fringe. Shells without relays between them are islands, so a sweep covers only one.
	islands    []topology.NodeID
	generation int // grows whenever islands changes

	fringe        []topology.NodeID
	fringeLeadsOn bool // an edge leads from the fringe to a later node of it

	spare, queue []topology.NodeID
}

func (m *mesh) from(id topology.NodeID) []label { return m.leaving[m.first[id]:m.first[id+1]] }

// load turns a graph's edges round.
func (m *mesh) load(g *graph) {
	m.findIslands(g)
	nodes := topology.NodeID(len(g.nodes))
	m.first = resize(m.first, int(nodes)+1)
	clear(m.first)
	each := func(visit func(from topology.NodeID, e edge)) {
		for to := range nodes {
			for _, e := range g.into(to) {
				if e.node() >= g.lowestSender(to) {
					visit(e.node(), edge{e.cost() | label(to), e.slope})
				}
			}
		}
	}
	each(func(from topology.NodeID, _ edge) { m.first[from]++ })
	for id := range nodes {
		m.first[id+1] += m.first[id]
	}
	m.edges, m.fringeLeadsOn = resize(m.edges, int(m.first[nodes])), false
	each(func(from topology.NodeID, e edge) {
		m.first[from]--
		m.edges[m.first[from]] = e
		m.fringeLeadsOn = m.fringeLeadsOn || e.node() > from && m.islands[e.node()] == topology.None
	})
}

func (m *mesh) findIslands(g *graph) {
	islands := resize(m.spare, len(g.nodes))
	fill(islands, topology.None)
	m.fringe = m.fringe[:0]
	for id := range topology.NodeID(len(g.nodes)) {
		if g.lowestSender(id) != 0 {
			m.fringe = append(m.fringe, id)
			continue
		}
		if islands[id] != topology.None {
			continue
		}
		islands[id], m.queue = id, append(m.queue[:0], id)
		for i := 0; i < len(m.queue); i++ {
			for _, e := range g.into(m.queue[i]) {
				if far := e.node(); islands[far] == topology.None && g.lowestSender(far) == 0 {
					islands[far], m.queue = id, append(m.queue, far)
				}
			}
		}
	}
	if !slices.Equal(islands, m.islands) {
		m.generation++
	}
	m.islands, m.spare = islands, m.islands
}

// take works out the edges' costs at a lead.
func (m *mesh) take(lead label) {
	m.lead, m.leaving = lead, resize(m.leaving, len(m.edges))
	for i, e := range m.edges {
		m.leaving[i] = e.at(lead)
	}
}
