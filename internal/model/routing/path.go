package routing

import (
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

// Finder finds paths through one snapshot. It is not safe for concurrent use.
type Finder struct {
	search search
	pins   pins
	// firstLink holds, by node, the index of the first link that has it as A.
	firstLink []int32
}

// NewFinder prepares a snapshot for searches.
func NewFinder(s *topology.Snapshot) *Finder {
	f := &Finder{search: search{graph: &graph{}}, pins: livePins(s), firstLink: make([]int32, len(s.Positions))}
	f.search.load(s)
	for i := len(s.Links) - 1; i >= 0; i-- {
		f.firstLink[s.Links[i].A] = int32(i)
	}
	return f
}

// Path returns the hops that a Router's tables forward along, pins included.
func (f *Finder) Path(from, to topology.NodeID) (Route, error) {
	s, pinned := f.search.snapshot, f.pins[to]
	nodes := s.Constellation.Nodes
	for _, id := range [...]topology.NodeID{from, to} {
		if s.Down(id) {
			return Route{}, fmt.Errorf("%w from %s to %s: %s is down", ErrNoRoute, nodes[from].Name, nodes[to].Name, nodes[id].Name)
		}
	}
	if len(pinned) > 0 {
		f.search.run(topology.None, to) // a pin can lead anywhere
	} else {
		f.search.run(from, to)
	}
	hops := append(make([]topology.NodeID, 0, 32), from)
	for at := from; at != to; {
		next, isPinned := pinned[at]
		if !isPinned {
			if f.search.labels[at] >= unreachable {
				return Route{}, fmt.Errorf("%w from %s to %s at %s", ErrNoRoute, nodes[at].Name, nodes[to].Name, s.At)
			}
			next = f.search.labels[at].node()
		}
		if next != to && next == f.search.deadEnd {
			return Route{}, fmt.Errorf("%w from %s to %s: a pin at %s leads to %s, which forwards nothing; unpin it, or set links.ground.transit",
				ErrNoRoute, nodes[from].Name, nodes[to].Name, nodes[at].Name, nodes[next].Name)
		}
		if len(pinned) > 0 && slices.Contains(hops, next) {
			return Route{}, fmt.Errorf("%w on the way to %s: %s; unpin it, or pin the following hops too", ErrLoop, nodes[to].Name, spell(nodes, append(hops, next)))
		}
		hops, at = append(hops, next), next
	}
	return f.measure(hops), nil
}

func (f *Finder) measure(hops []topology.NodeID) Route {
	links := f.search.snapshot.Links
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

func spell(nodes []topology.Node, hops []topology.NodeID) string {
	names := make([]string, len(hops))
	for i, id := range hops {
		names[i] = nodes[id].Name
	}
	return strings.Join(names, " > ")
}

// pins holds pinned next hops by destination, then by the node that forwards.
type pins map[topology.NodeID]map[topology.NodeID]topology.NodeID

// livePins leaves out the pins whose link is down.
func livePins(s *topology.Snapshot) pins {
	live := pins{}
	for _, pin := range s.Conditions.Pins() {
		if _, up := s.Link(pin.From, pin.Via); up && pin.From != pin.To {
			if live[pin.To] == nil {
				live[pin.To] = map[topology.NodeID]topology.NodeID{}
			}
			live[pin.To][pin.From] = pin.Via
		}
	}
	return live
}
