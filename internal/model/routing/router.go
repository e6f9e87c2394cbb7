package routing

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// Op is what a Change does to the route for its prefix.
type Op uint8

// Set and Block add the route, or replace the one that is there.
const (
	Set    Op = iota // forward through Via
	Block            // the prefix is unreachable
	Remove           // delete the route
)

// Change is a change to one IPv4 route. topology.Prefix6 gives its IPv6 twin.
type Change struct {
	Prefix netip.Prefix
	Node   topology.NodeID
	Via    topology.NodeID // a neighbour for Set, or else topology.None
	Op     Op
}

// hop is a next hop in two bytes, since there is one for every pair of nodes.
type hop uint16

const (
	noHop   hop = iota // no entry at all
	blocked            // no way to the destination
	firstVia

	maxNodes = math.MaxUint16 - int(firstVia)
)

func via(id topology.NodeID) hop    { return firstVia + hop(id) }
func (h hop) node() topology.NodeID { return topology.NodeID(h - firstVia) }

// Router keeps forwarding tables in step with snapshots. It is not safe for concurrent use.
type Router struct {
	source  *pinned
	stager  stager
	editor  editor
	next    [][]hop  // by destination, then node
	tables  []*table // by node; nil for another host's
	started bool

	// Kept for their memory.
	edits []edit
	wave  []Change
}

// NewRouter makes a router for the nodes that local accepts, or all if it is nil.
func NewRouter(c *topology.Constellation, local func(topology.NodeID) bool) (*Router, error) {
	count := len(c.Nodes)
	if count > maxNodes {
		return nil, fmt.Errorf("%d nodes are more than the %d that can have routes; use fewer, or `testbed simulate`", count, maxNodes)
	}
	r := &Router{source: newSource(c), editor: newEditor(c.Nodes), next: make([][]hop, count), tables: make([]*table, count)}
	for _, node := range c.Nodes {
		r.next[node.ID] = make([]hop, count)
		if local == nil || local(node.ID) {
			r.tables[node.ID] = r.editor.newTable(node.ID)
		}
	}
	return r, nil
}

// edit gives one node a new next hop for one destination.
type edit struct {
	wave              int32
	node, destination topology.NodeID
	hop               hop
}

// Update returns the changes that bring the tables to a snapshot; the first
// call returns whole tables. Changes come in waves, each in order of node.
//
// Apply each node's changes in order, and finish a wave before the next. Then
// at no moment does a packet meet a loop or a missing route, unless its old path
// is broken or a pin makes one. New links must be up before the first wave.
func (r *Router) Update(s *topology.Snapshot) [][]Change {
	r.editor.hops.begin(r.started)
	r.editor.choices.begin(r.started)
	r.source.load(s)
	r.edits = r.edits[:0]
	for id, next := range r.next {
		destination := topology.NodeID(id)
		tree := r.source.tree(destination)
		if r.started {
			r.edits = r.stager.stage(r.edits, s, destination, next, tree)
		} else {
			copy(next, tree.hops)
		}
	}
	if !r.started {
		r.started = true
		return r.wholeTables()
	}
	return r.applyEdits(r.edits)
}

func (r *Router) wholeTables() [][]Change {
	tables := slices.DeleteFunc(slices.Clone(r.tables), func(t *table) bool { return t == nil })
	count := 0
	// A row of next is read for many tables at once, while it is in the cache.
	for some := range slices.Chunk(tables, 32) {
		for destination, next := range r.next {
			for _, t := range some {
				t.hops[destination] = next[t.node]
			}
		}
		for _, t := range some {
			t.hops[t.node] = noHop
			count += r.editor.build(t)
		}
	}
	if count == 0 {
		return nil
	}
	changes := make([]Change, 0, count)
	for _, t := range tables {
		for b, route := range t.routes {
			if route != noHop {
				changes = append(changes, r.editor.change(t, branch(b), route))
			}
		}
	}
	return [][]Change{changes}
}

func (r *Router) applyEdits(edits []edit) [][]Change {
	for _, e := range edits {
		r.editor.hops.set(&r.next[e.destination][e.node], e.hop)
	}
	edits = slices.DeleteFunc(edits, func(e edit) bool { return r.tables[e.node] == nil })
	slices.SortFunc(edits, func(a, b edit) int { return cmp.Or(int(a.wave-b.wave), int(a.node-b.node)) })
	var waves [][]Change
	wave := r.wave[:0]
	for i, e := range edits {
		t := r.tables[e.node]
		r.editor.hops.set(&t.hops[e.destination], e.hop)
		r.editor.touch(e.destination)
		endOfWave := i+1 == len(edits) || edits[i+1].wave != e.wave
		if endOfWave || edits[i+1].node != e.node {
			wave = r.editor.commit(wave, t)
		}
		if endOfWave && len(wave) > 0 {
			waves, wave = append(waves, slices.Clone(wave)), wave[:0]
		}
	}
	r.wave = wave
	return waves
}
