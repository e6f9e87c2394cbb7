package routing

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// Tables are compressed by ORTC (Draves et al., "Constructing Optimal IP
// Routing Tables", 1999) over a binary trie of the nodes' addresses: going up,
// find the next hops that would serve each branch best; going down, add a route
// only where the inherited one is not among them. Only the branches above a
// change are worked out again, and a route that is still among the best stays.

// branch is a place in the trie. Leaves come first, and are NodeIDs.
type branch int32

// choices is a set of next hops, padded with noHop. Empty means that any will
// do. Dropping what does not fit can cost a route, but never misdirects a packet.
type choices [3]hop

func (c choices) has(h hop) bool { return h == c[0] || h == c[1] || h == c[2] }

// merge returns the hops that the two share, or else all of them.
func (c choices) merge(other choices) choices {
	if c == other || other[0] == noHop {
		return c
	}
	var shared choices
	count, length := 0, 0
	for ; length < len(c) && c[length] != noHop; length++ {
		if other.has(c[length]) {
			shared[count] = c[length]
			count++
		}
	}
	if count > 0 {
		return shared
	}
	copy(c[length:], other[:])
	return c
}

// table is one node's forwarding state.
type table struct {
	node    topology.NodeID
	hops    []hop     // by leaf; noHop for the node itself
	choices []choices // of the large forks
	routes  []hop     // by branch: what the kernel has been told
}

func (e *editor) newTable(node topology.NodeID) *table {
	return &table{node, make([]hop, e.leaves), make([]choices, e.largeForks), make([]hop, len(e.prefixes))}
}

// smallFork is the most leaves of a fork whose choices are worked out when needed. Keeping them would double a table's size.
const smallFork = 8

// editor holds the trie, which all tables share, and the scratch space of one edit.
type editor struct {
	leaves, root branch
	prefixes     []netip.Prefix // by branch
	parents      []branch       // by branch
	children     [][2]branch    // by fork, which is branch less leaves
	places       []int32        // by branch, into a table's choices; negative unless it is a large fork
	largeForks   int32
	touched      []bool // by branch

	// By branch, for build.
	all  []choices
	sole []hop // the next hop of all its leaves, or noHop

	hops    journal[hop]
	choices journal[choices]

	table         *table
	sets, removes []Change
}

func newEditor(nodes []topology.Node) editor {
	count := len(nodes)
	e := editor{leaves: branch(count), parents: make([]branch, 2*count-1), touched: make([]bool, 2*count-1)}
	e.places, e.all, e.sole = slices.Repeat([]int32{-1}, 2*count-1), make([]choices, 2*count-1), make([]hop, 2*count-1)
	for _, node := range nodes {
		e.prefixes = append(e.prefixes, netip.PrefixFrom(node.Addr, node.Addr.BitLen()))
	}
	e.root = e.grow(slices.SortedFunc(slices.Values(nodes), func(a, b topology.Node) int { return a.Addr.Compare(b.Addr) }))
	e.parents[e.root] = e.root
	return e
}

// grow builds the trie of nodes that are in order of address.
func (e *editor) grow(nodes []topology.Node) branch {
	if len(nodes) == 1 {
		return branch(nodes[0].ID)
	}
	number := func(node topology.Node) uint32 { return binary.BigEndian.Uint32(node.Addr.AsSlice()) }
	shared := bits.LeadingZeros32(number(nodes[0]) ^ number(nodes[len(nodes)-1]))
	split := slices.IndexFunc(nodes, func(node topology.Node) bool { return number(node)<<shared>>31 == 1 })
	low, high := e.grow(nodes[:split]), e.grow(nodes[split:])
	fork := branch(len(e.prefixes))
	e.prefixes = append(e.prefixes, netip.PrefixFrom(nodes[0].Addr, shared).Masked())
	e.children = append(e.children, [2]branch{low, high})
	e.parents[low], e.parents[high] = fork, fork
	if len(nodes) > smallFork {
		e.places[fork] = e.largeForks
		e.largeForks++
	}
	return fork
}

// touch notes that the next hop for a destination has changed.
func (e *editor) touch(destination topology.NodeID) {
	for b := branch(destination); !e.touched[b]; b = e.parents[b] {
		e.touched[b] = true
	}
}

// build compresses a table that has no routes yet, and returns how many it then has.
func (e *editor) build(t *table) (routes int) {
	e.table = t
	all, sole := e.all, e.sole
	for leaf, h := range t.hops {
		all[leaf], sole[leaf] = choices{h}, h
	}
	// A fork comes after its children.
	for i, children := range e.children {
		fork, low, high := e.leaves+branch(i), children[0], children[1]
		if h := sole[low]; h != noHop && h == sole[high] {
			all[fork], sole[fork] = choices{h}, h
		} else {
			all[fork], sole[fork] = all[low].merge(all[high]), noHop
		}
		if place := e.places[fork]; place >= 0 {
			t.choices[place] = all[fork]
		}
	}
	return e.lay(e.root, blocked)
}

// lay is settle for build.
func (e *editor) lay(b branch, inherited hop) (routes int) {
	if best := e.all[b]; best[0] != noHop && !best.has(inherited) {
		e.table.routes[b], inherited, routes = best[0], best[0], 1
	}
	if b >= e.leaves && e.sole[b] == noHop {
		routes += e.lay(e.children[b-e.leaves][0], inherited) + e.lay(e.children[b-e.leaves][1], inherited)
	}
	return routes
}

// change returns the Change that gives a branch a route, or with noHop none.
func (e *editor) change(t *table, b branch, route hop) Change {
	switch route {
	case noHop:
		return Change{e.prefixes[b], t.node, topology.None, Remove}
	case blocked:
		return Change{e.prefixes[b], t.node, topology.None, Block}
	}
	return Change{e.prefixes[b], t.node, route.node(), Set}
}

// commit appends the changes that bring a table's routes in line with its hops.
// It sets long prefixes before short ones, then removes short ones before long
// ones, so each destination goes straight from its old next hop to its new one.
func (e *editor) commit(changes []Change, t *table) []Change {
	e.table, e.sets, e.removes = t, changes, e.removes[:0]
	e.choose(e.root)
	e.settle(e.root, blocked, blocked)
	return append(e.sets, e.removes...)
}

func (e *editor) choicesAt(b branch) choices {
	if b < e.leaves {
		return choices{e.table.hops[b]}
	}
	if place := e.places[b]; place >= 0 {
		return e.table.choices[place]
	}
	children := e.children[b-e.leaves]
	return e.choicesAt(children[0]).merge(e.choicesAt(children[1]))
}

func (e *editor) choose(b branch) choices {
	if place := e.places[b]; place >= 0 && e.touched[b] {
		children := e.children[b-e.leaves]
		e.choices.set(&e.table.choices[place], e.choose(children[0]).merge(e.choose(children[1])))
	}
	return e.choicesAt(b)
}

// settle decides the routes at and below a branch, given the next hop that it
// inherited before and the one that it inherits now.
func (e *editor) settle(b branch, before, now hop) {
	if !e.touched[b] && before == now {
		return
	}
	e.touched[b] = false
	t, best := e.table, e.choicesAt(b)
	old, route := t.routes[b], best[0]
	switch {
	case best.has(now):
		route = noHop
	case old != noHop && best.has(old):
		route = old
	}
	e.hops.set(&t.routes[b], route)
	if old != noHop {
		before = old
	}
	if route != noHop {
		now = route
	} else if old != noHop {
		e.removes = append(e.removes, e.change(t, b, noHop))
	}
	if b >= e.leaves {
		e.settle(e.children[b-e.leaves][0], before, now)
		e.settle(e.children[b-e.leaves][1], before, now)
	}
	if route != old && route != noHop {
		e.sets = append(e.sets, e.change(t, b, route))
	}
}
