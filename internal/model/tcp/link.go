package tcp

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// Hop is one direction of a link, from one numbered node to another.
type Hop struct {
	From, To int
	Rate     units.Rate // above zero
	Delay    time.Duration
}

// Path is a way through one Network. Any number of flows may take it.
type Path struct {
	Hops  []Hop
	Delay time.Duration // one way; the way back is taken to be as long
	Rate  units.Rate    // of the slowest link

	links []int32
}

// Path registers a way of one hop or more, and keeps hops.
func (n *Network[T]) Path(hops []Hop) *Path {
	p := &Path{Hops: hops, links: make([]int32, len(hops))}
	for i, hop := range hops {
		p.links[i] = n.findLink(hop)
	}
	n.Update(p)
	return p
}

// Update takes the rates and delays that a path's hops have now. The rates
// apply to all the flows on those links.
func (n *Network[T]) Update(p *Path) {
	p.Delay, p.Rate = 0, p.Hops[0].Rate
	for i, hop := range p.Hops {
		p.Delay, p.Rate = p.Delay+hop.Delay, min(p.Rate, hop.Rate)
		if l := &n.links[p.links[i]]; l.rate != hop.Rate {
			l.rate, l.bytesPS = hop.Rate, goodput(hop.Rate)
			n.divide(p.links[i])
		}
	}
	n.settle()
}

// link is one direction of a link.
type link struct {
	to      int
	rate    units.Rate
	bytesPS float64 // of goodput
	users   []user
	counted int     // the number of users that share stands for
	share   float64 // bytes a second for each; meaningless with no users
	stale   bool    // it is in Network.stale
}

// user is a flow on a link, which is that hop of its path.
type user struct {
	flow Flow
	hop  int32
}

// exactUsers is the most users for which a link is divided anew whenever one
// comes or goes. A link with more is when their number has changed by that
// part, and at each Advance, so a jam costs no more for a flow than a quiet link.
const exactUsers = 16

func (n *Network[T]) findLink(hop Hop) int32 {
	for len(n.leaving) <= hop.From {
		n.leaving = append(n.leaving, nil)
	}
	for _, index := range n.leaving[hop.From] {
		if n.links[index].to == hop.To {
			return index
		}
	}
	index := int32(len(n.links))
	n.links, n.leaving[hop.From] = append(n.links, link{to: hop.To}), append(n.leaving[hop.From], index)
	return index
}

// join makes a flow a user of its path's links.
func (n *Network[T]) join(id Flow) {
	f := &n.flows[id]
	f.places, f.bytesPS, f.since = f.places[:0], 0, n.now
	n.unsettle(id)
	for hop, index := range f.path.links {
		l := &n.links[index]
		f.places, l.users = append(f.places, int32(len(l.users))), append(l.users, user{id, int32(hop)})
		n.recount(index)
	}
}

// leave undoes join, and brings the flow's count of bytes up to date.
func (n *Network[T]) leave(id Flow) {
	f := &n.flows[id]
	f.catchUp(n.now)
	for hop, index := range f.path.links {
		l := &n.links[index]
		last := l.users[len(l.users)-1]
		l.users[f.places[hop]], n.flows[last.flow].places[last.hop] = last, f.places[hop]
		l.users = l.users[:len(l.users)-1]
		n.recount(index)
	}
}

func (n *Network[T]) recount(index int32) {
	l := &n.links[index]
	if change := len(l.users) - l.counted; max(change, -change)*exactUsers >= l.counted {
		n.divide(index)
	} else if !l.stale {
		l.stale, n.stale = true, append(n.stale, index)
	}
}

// divide gives a link's users equal shares, and notes those whose rate may change by it.
func (n *Network[T]) divide(index int32) {
	l := &n.links[index]
	before := l.share
	l.counted, l.share = len(l.users), l.bytesPS/float64(max(len(l.users), 1))
	for _, u := range l.users {
		if rate := n.flows[u.flow].bytesPS; rate > l.share || rate == before {
			n.unsettle(u.flow)
		}
	}
}

func (n *Network[T]) unsettle(id Flow) {
	if f := &n.flows[id]; !f.unsettled {
		f.unsettled, n.unsettled = true, append(n.unsettled, id)
	}
}

// settle gives each noted flow the smallest of its shares.
func (n *Network[T]) settle() {
	for _, id := range n.unsettled {
		f := &n.flows[id]
		f.unsettled = false
		rate := n.links[f.path.links[0]].share
		for _, index := range f.path.links[1:] {
			if share := n.links[index].share; share < rate {
				rate = share
			}
		}
		if rate != f.bytesPS {
			f.catchUp(n.now)
			f.bytesPS = rate
			n.deadlines.set(id, n.now+duration(f.bytes/rate))
		}
	}
	n.unsettled = n.unsettled[:0]
}
