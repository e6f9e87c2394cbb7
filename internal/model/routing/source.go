package routing

import (
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// source chooses next hops, from the snapshot alone, so that all hosts and the simulator agree.
type source interface {
	load(snapshot *topology.Snapshot)
	// toward returns, by node, the label of its next hop to a destination, or
	// unreachable. Costs fall along every path; rank gives such costs to a source
	// that has none. Only the nodes on the way from one node need be right, or all
	// if that is topology.None; only then may the caller change the slice. The next call reuses it.
	toward(from, destination topology.NodeID) []label
}

// tree holds, by node, the cost of the way to one destination and the next hop. Costs are as in toward.
type tree struct {
	costs []label
	hops  []hop
}

// treeSource is a source with a quicker way than toward to label every node. It may decline a destination.
type treeSource interface {
	tree(destination topology.NodeID) (t tree, ok bool)
}

// sources has an entry for each value of the scenario's routing key.
var sources = map[string]func() source{
	scenario.RoutingShortestDelay: func() source { return &sweeper{} },
	scenario.RoutingMinHop:        func() source { return &sweeper{} },
	scenario.RoutingNone:          func() source { return &sweeper{} }, // what a routing daemon is compared with
}

func newSource(c *topology.Constellation) *pinned {
	return &pinned{source: sources[c.Scenario.Routing]()}
}

// pinned puts the user's pins over a source's next hops, while their links are up.
type pinned struct {
	source
	snapshot *topology.Snapshot
	pins     map[topology.NodeID][]topology.Pin // by destination
	unpacked tree
}

func (p *pinned) load(snapshot *topology.Snapshot) {
	p.source.load(snapshot)
	p.snapshot, p.pins = snapshot, map[topology.NodeID][]topology.Pin{}
	for _, pin := range snapshot.Conditions.Pins() {
		if _, up := snapshot.Link(pin.From, pin.Via); up && pin.From != pin.To {
			p.pins[pin.To] = append(p.pins[pin.To], pin)
		}
	}
}

func (p *pinned) toward(from, destination topology.NodeID) []label {
	if len(p.pins[destination]) == 0 {
		return p.source.toward(from, destination)
	}
	labels := p.source.toward(topology.None, destination) // a pin can lead anywhere
	for _, pin := range p.pins[destination] {
		labels[pin.From] = label(pin.Via)
	}
	rank(p.snapshot, labels, destination)
	return labels
}

// tree is toward for every node. The next call reuses its memory.
func (p *pinned) tree(destination topology.NodeID) tree {
	if quick, ok := p.source.(treeSource); ok && len(p.pins[destination]) == 0 {
		if t, ok := quick.tree(destination); ok {
			return t
		}
	}
	labels, t := p.toward(topology.None, destination), &p.unpacked
	t.costs, t.hops = resize(t.costs, len(labels)), resize(t.hops, len(labels))
	for id, l := range labels {
		t.costs[id], t.hops[id] = l.cost(), l.hop()
	}
	return *t
}

// stranded is the cost of a node that has a next hop, but whose packets go in a circle or to a dead end.
const stranded = unreachable - 1<<idBits

// rank replaces the costs of any next hops with counts of hops. A next hop that is no neighbour becomes unreachable.
func rank(snapshot *topology.Snapshot, labels []label, destination topology.NodeID) {
	upstream := make([][]topology.NodeID, len(labels))
	for id, l := range labels {
		node := topology.NodeID(id)
		if _, linked := snapshot.Link(node, l.node()); linked && l < unreachable && node != destination {
			upstream[l.node()] = append(upstream[l.node()], node)
			labels[id] = stranded | l&idMask
		} else {
			labels[id] = unreachable
		}
	}
	labels[destination] = label(destination)
	for queue := []topology.NodeID{destination}; len(queue) > 0; queue = queue[1:] {
		near := queue[0]
		for _, far := range upstream[near] {
			labels[far] = labels[near].cost() + 1<<idBits | label(near)
		}
		queue = append(queue, upstream[near]...)
	}
}
