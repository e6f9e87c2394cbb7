package topology

import (
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
)

// LinkReader gives single links exactly as a Snapshot would, to a caller that
// needs too few of them to pay for one. It is not safe for concurrent use.
type LinkReader struct {
	c          *Constellation
	at         time.Duration
	conditions Conditions
	rotation   orbit.Rotation

	// What has been worked out since the last Seek bears its number.
	seeks int
	nodes []readNode  // by NodeID
	pairs [][]LinkKey // by class
}

type readNode struct {
	seek      int
	position  orbit.Vector
	lost      bool
	firstPair int
	links     []readLink // those that have the node as A
}

type readLink struct {
	Link
	up, paired bool
}

// NewLinkReader returns a reader that needs a Seek before its first use.
func (c *Constellation) NewLinkReader() *LinkReader {
	return &LinkReader{c: c, nodes: make([]readNode, len(c.Nodes)), pairs: make([][]LinkKey, len(c.Classes))}
}

// Seek moves the reader to an instant.
func (r *LinkReader) Seek(at time.Duration, conditions Conditions) {
	r.at, r.conditions, r.rotation, r.seeks = at, conditions, r.c.rotation(at), r.seeks+1
	clear(r.pairs)
}

// Shape returns one direction of a link. The link is up only if its ends are
// paired by its class's source, and its model and the conditions let it work.
func (r *LinkReader) Shape(from, to NodeID) (shape Shape, paired, works bool) {
	key := Key(from, to)
	a := r.node(key.A)
	index := 0
	for index < len(a.links) && a.links[index].B != key.B {
		index++
	}
	if index == len(a.links) {
		a.links = append(a.links, readLink{Link: Link{LinkKey: key}})
		r.read(&a.links[index], a, r.node(key.B))
	}
	link := &a.links[index]
	return link.From(from), link.paired, link.up
}

func (r *LinkReader) read(link *readLink, a, b *readNode) {
	class := r.c.ClassOf(link.LinkKey)
	index := slices.Index(r.c.Classes, class)
	if r.pairs[index] == nil {
		r.pairs[index] = class.Source.Pairs(r.at, r.conditions)
	}
	pairs := r.pairs[index]
	// Most sources seldom change, so a node's pairs tend to begin where they did.
	if i := a.firstPair; i >= len(pairs) || pairs[i].A != link.A || pairs[i].B > link.B {
		a.firstPair, _ = slices.BinarySearchFunc(pairs, LinkKey{A: link.A}, LinkKey.Compare)
	}
	for i := a.firstPair; i < len(pairs) && pairs[i].A == link.A; i++ {
		link.paired = link.paired || pairs[i].B == link.B
	}
	link.up = !a.lost && !b.lost && r.c.evaluate(&link.Link, class, r.at, a.position, b.position, &r.conditions)
}

func (r *LinkReader) node(id NodeID) *readNode {
	node := &r.nodes[id]
	if node.seek != r.seeks {
		position, err := r.c.position(id, r.at, r.rotation)
		node.seek, node.position, node.lost, node.links = r.seeks, position, err != nil, node.links[:0]
	}
	return node
}
