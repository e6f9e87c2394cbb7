package routing

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/tcp"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// The errors of Path wrap these.
var (
	ErrNoRoute = errors.New("no route")
	ErrLoop    = errors.New("a pinned next hop makes a loop")
)

// Route is the way that packets take in one direction.
type Route struct {
	Hops  []topology.NodeID // both ends included
	Links []topology.Link   // Links[i] joins Hops[i] to Hops[i+1]
	Delay time.Duration
	Rate  units.Rate // of the slowest link; 0 if there is none
}

// TCP returns the route as the transfer model takes it.
func (r Route) TCP() []tcp.Hop {
	hops := make([]tcp.Hop, len(r.Links))
	for i := range r.Links {
		shape := r.Links[i].From(r.Hops[i])
		hops[i] = tcp.Hop{From: int(r.Hops[i]), To: int(r.Hops[i+1]), Rate: shape.Rate, Delay: shape.Delay}
	}
	return hops
}

// Path returns the route from one node to another. For several paths through
// one snapshot, a Finder is cheaper.
func Path(s *topology.Snapshot, from, to topology.NodeID) (Route, error) {
	return NewFinder(s).Path(from, to)
}

// Finder finds paths through one snapshot at a time. It is not safe for concurrent use.
type Finder struct {
	snapshot *topology.Snapshot
	source   source
	// firstLink holds, by node, the index of the first link that has it as A.
	firstLink []int32
}

// NewFinder prepares a snapshot for searches.
func NewFinder(s *topology.Snapshot) *Finder { return new(Finder).On(s) }

// On moves the finder, which may be the zero value, to a snapshot of the same constellation.
func (f *Finder) On(s *topology.Snapshot) *Finder {
	if f.source == nil {
		f.source, f.firstLink = newSource(s.Constellation), make([]int32, len(s.Positions))
	}
	if f.snapshot != s {
		f.snapshot = s
		f.source.load(s)
		for i := len(s.Links) - 1; i >= 0; i-- {
			f.firstLink[s.Links[i].A] = int32(i)
		}
	}
	return f
}

// Path returns the hops that a Router's tables forward along, pins included.
func (f *Finder) Path(from, to topology.NodeID) (Route, error) {
	c := f.snapshot.Constellation
	for _, id := range [...]topology.NodeID{from, to} {
		if f.snapshot.Down(id) {
			return Route{}, fmt.Errorf("%w from %s to %s: %s is down", ErrNoRoute, c.Name(from), c.Name(to), c.Name(id))
		}
	}
	labels := f.source.toward(from, to)
	hops := append(make([]topology.NodeID, 0, 32), from)
	for at := from; at != to; {
		next := labels[at].node()
		switch {
		case labels[at] >= unreachable:
			return Route{}, fmt.Errorf("%w from %s to %s at %s", ErrNoRoute, c.Name(at), c.Name(to), f.snapshot.At)
		case next != to && c.Nodes[next].Forwarding == topology.ForwardsNothing:
			return Route{}, fmt.Errorf("%w from %s to %s: a pin at %s leads to %s, which forwards nothing; unpin it, or set links.ground.transit",
				ErrNoRoute, c.Name(from), c.Name(to), c.Name(at), c.Name(next))
		case labels[at] >= stranded && slices.Contains(hops, next):
			return Route{}, fmt.Errorf("%w on the way to %s: %s; unpin it, or pin the following hops too",
				ErrLoop, c.Name(to), strings.Join(c.Names(append(hops, next)), " > "))
		}
		hops, at = append(hops, next), next
	}
	return f.measure(hops), nil
}

// RoundTrip returns the routes from one node to another and back. One that does not exist has no hops.
func (f *Finder) RoundTrip(from, to topology.NodeID) (there, back Route, err error) {
	there, errThere := f.Path(from, to)
	back, errBack := f.Path(to, from)
	return there, back, cmp.Or(errThere, errBack)
}

func (f *Finder) measure(hops []topology.NodeID) Route {
	links := f.snapshot.Links
	route := Route{Hops: hops, Links: make([]topology.Link, len(hops)-1)}
	for i := range route.Links {
		key := topology.Key(hops[i], hops[i+1])
		index := f.firstLink[key.A]
		for links[index].B != key.B {
			index++
		}
		route.Links[i] = links[index]
		shape := links[index].From(hops[i])
		route.Delay += shape.Delay
		if i == 0 || shape.Rate < route.Rate {
			route.Rate = shape.Rate
		}
	}
	return route
}
