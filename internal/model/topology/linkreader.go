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
	pairs [][]LinkKey // by LinkKind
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
	works           bool // by its model and the conditions
	checked, paired bool // by its source too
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

// Shape returns one direction of a link, until the next call, and whether the link is up.
func (r *LinkReader) Shape(from, to NodeID) (*Shape, bool) {
	link, shape := r.link(from, to)
	if !link.checked {
		link.checked, link.paired = true, link.works && r.paired(link.LinkKey, r.c.Classes[link.Kind])
	}
	return shape, link.paired
}

// ShapeIfPaired is Shape for a caller that knows the two nodes to point at each other.
func (r *LinkReader) ShapeIfPaired(from, to NodeID) (*Shape, bool) {
	link, shape := r.link(from, to)
	return shape, link.works
}

func (r *LinkReader) link(from, to NodeID) (*readLink, *Shape) {
	key := Key(from, to)
	a, index := r.node(key.A), 0
	for index < len(a.links) && a.links[index].B != key.B {
		index++
	}
	if index == len(a.links) {
		a.links = append(a.links, readLink{})
		link, b := &a.links[index], r.node(key.B)
		link.LinkKey = key
		link.works = !a.lost && !b.lost && r.c.evaluate(&link.Link, r.c.ClassOf(key), r.at, a.position, b.position, &r.conditions)
	}
	link := &a.links[index]
	if from == key.A {
		return link, &link.AB
	}
	return link, &link.BA
}

func (r *LinkReader) paired(key LinkKey, class *LinkClass) bool {
	if r.pairs[class.Kind] == nil {
		r.pairs[class.Kind] = class.Source.Pairs(r.at, r.conditions)
	}
	pairs, hint := r.pairs[class.Kind], &r.nodes[key.A].firstPair
	// Most sources seldom change, so a node's pairs tend to begin where they did.
	if *hint >= len(pairs) || pairs[*hint].A != key.A || pairs[*hint].B > key.B {
		*hint, _ = slices.BinarySearchFunc(pairs, LinkKey{A: key.A}, LinkKey.Compare)
	}
	i := *hint
	for i < len(pairs) && pairs[i].Compare(key) < 0 {
		i++
	}
	return i < len(pairs) && pairs[i] == key
}

func (r *LinkReader) node(id NodeID) *readNode {
	node := &r.nodes[id]
	if node.seek != r.seeks {
		position, err := r.c.position(id, r.at, r.rotation)
		node.seek, node.position, node.lost, node.links = r.seeks, position, err != nil, node.links[:0]
	}
	return node
}
