package capacity

import (
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// maxDeadline keeps the contact plan short. Tasks with more time are taken to fit.
const maxDeadline = 6 * time.Hour

// wasteFactor allows for routes that crowd a few links. It decides only whether a trial is worth its time.
const wasteFactor = 16

// bound counts the tasks that no schedule can finish in time.
type bound struct {
	c    *topology.Constellation
	span time.Duration

	// These are costly, and worked out on first use, up to the last deadline.
	horizon  time.Duration
	contacts map[topology.NodeID][]topology.Contact
	links    []topology.LinkKey
}

func newBound(c *topology.Constellation) *bound {
	b := &bound{c: c, span: spanOf(c), contacts: map[topology.NodeID][]topology.Contact{}}
	for _, w := range c.Scenario.Workloads {
		if w.Deadline <= maxDeadline {
			b.horizon = max(b.horizon, b.span+w.Deadline)
		}
	}
	return b
}

// missed returns how many of the tasks miss their deadline at the least. A burst
// shows in short windows, and a backlog that grows slowly in a long one.
func (b *bound) missed(d *demand, m means) (tasks float64) {
	if d.deadline > maxDeadline {
		return 0
	}
	for width := 1; width <= parts; width *= 4 {
		sum := 0.0
		for first := 0; first < parts; first += width {
			sum += b.missedIn(d, first, width, m)
		}
		tasks = max(tasks, sum)
	}
	return tasks
}

// missedIn gives the tasks of some parts the whole constellation to themselves.
func (b *bound) missedIn(d *demand, first, width int, m means) float64 {
	made := make([]batch, len(d.made))
	var window topology.Span
	for id := range made {
		for _, part := range d.made[id][first : first+width] {
			made[id] = made[id].then(part)
		}
		if own := made[id]; own.tasks > 0 && window.End == 0 {
			window = topology.Span{Start: own.first, End: own.last + d.deadline}
		} else if own.tasks > 0 {
			window = topology.Span{Start: min(window.Start, own.first), End: max(window.End, own.last+d.deadline)}
		}
	}
	left := make([]float64, len(made))
	for id, own := range made {
		left[id] = float64(own.tasks)
	}
	// Most loads fit in orbit, and then need no contact plan.
	missed := b.beyondOrbit(d, made, left, window, m)
	if missed == 0 || !m.ground {
		return missed
	}
	for id, own := range made {
		if own.tasks > 0 {
			left[id] = max(left[id]-b.downlinkBits(topology.NodeID(id), own.first, own.last+d.deadline)/d.bits, 0)
		}
	}
	return b.beyondOrbit(d, made, left, window, m)
}

// downlinkBits is what a satellite can send down between two times. No other
// satellite's GSL counts, since only a task's source sends it to the ground.
func (b *bound) downlinkBits(id topology.NodeID, from, to time.Duration) (bits float64) {
	if _, ok := b.contacts[id]; !ok {
		b.contacts[id] = b.c.Contacts(id, 0, b.horizon)
	}
	for _, contact := range b.contacts[id] {
		bits += float64(contact.Rate) * max(min(contact.End, to)-max(contact.Start, from), 0).Seconds()
	}
	return bits
}

// beyondOrbit returns how many of the tasks left on each satellite cannot be processed in orbit.
func (b *bound) beyondOrbit(d *demand, made []batch, left []float64, window topology.Span, m means) (missed float64) {
	processed := func(span time.Duration) float64 {
		if !m.processor {
			return 0
		}
		return span.Seconds() / max(d.compute, time.Nanosecond).Seconds()
	}
	length := window.End - window.Start
	switch m.peers {
	case noPeers:
		for id, own := range made {
			missed += max(left[id]-processed(own.last+d.deadline-own.first), 0)
		}
	case everyPeer:
		for _, tasks := range left {
			missed += tasks
		}
		missed = max(missed-float64(len(left))*processed(length), 0)
	case overISLs, wastefully:
		carried := func(kind topology.LinkKind) float64 { return float64(b.c.PeakRate(kind)) * length.Seconds() / d.bits }
		perISL := carried(topology.ISL)
		if m.peers == wastefully {
			perISL /= wasteFactor
		}
		missed = b.stranded(left, m.peers == overISLs, processed(length), perISL, carried(topology.GSL))
	}
	return missed
}

// stranded returns how many tasks reach no free processor, when each satellite
// can process so many and each link carry so many each way. The maximum flow
// finds the narrowest cut around the sources.
func (b *bound) stranded(left []float64, sourcesProcess bool, perProcessor, perISL, perGSL float64) float64 {
	ground, source, sink := len(left), len(left)+1, len(left)+2
	g, excess := newGraph(len(left)+3), 0.0
	for id, tasks := range left {
		if sourcesProcess || tasks == 0 {
			tasks -= perProcessor
		}
		if tasks > 0 {
			g.add(source, id, tasks, 0)
			excess += tasks
		} else {
			g.add(id, sink, -tasks, 0)
		}
	}
	if excess == 0 {
		return 0
	}
	if b.links == nil {
		b.links = b.c.LinksBetween(0, b.horizon)
	}
	for _, link := range b.links {
		if b.c.ClassOf(link).Kind == topology.ISL {
			g.add(int(link.A), int(link.B), perISL, perISL)
		}
	}
	// At best every satellite has a GSL all the time, to a ground that relays without limit.
	if b.c.Scenario.Ground.Relay {
		for id := range left {
			g.add(id, ground, perGSL, perGSL)
		}
	}
	return math.Floor(max(excess-g.maxFlow(source, sink), 0)) // rounding leaves crumbs
}
