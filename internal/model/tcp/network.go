package tcp

import (
	"iter"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// Flow names a transfer in its Network, until it has arrived or is cancelled.
type Flow int32

type stage uint8

const (
	unused   stage = iota
	unrouted       // it has no path
	starting       // it waits out the cost of slow start
	sending        // it has a share of its links
	arriving       // its last byte is on the way
)

type flow[T comparable] struct {
	payload T
	stage   stage
	path    *Path
	began   time.Duration // when its first byte was sent, or is to be
	begun   bool          // it has had a path, so began holds

	bytes     float64 // still to send, as of since
	bytesPS   float64
	since     time.Duration
	places    []int32 // by hop, its place among that link's users
	unsettled bool    // it is in Network.unsettled
}

func (f *flow[T]) catchUp(now time.Duration) {
	f.bytes, f.since = f.bytes-f.bytesPS*(now-f.since).Seconds(), now
}

// Network moves payloads, each known by a T, from one change of their rates to
// the next. The same calls give the same times. It is not safe for concurrent use.
type Network[T comparable] struct {
	now       time.Duration
	flows     []flow[T]
	free      []Flow
	links     []link
	leaving   [][]int32 // the links from each node
	deadlines deadlines // when each flow leaves its stage

	unsettled []Flow
	stale     []int32
}

// NewNetwork returns an empty network whose clock reads now.
func NewNetwork[T comparable](now time.Duration) *Network[T] { return &Network[T]{now: now} }

// Start adds a transfer whose first byte is sent at a time. With a nil path it
// waits for Reroute. One that began in the past loses no time by that, as long
// as slow start would still hold it up.
func (n *Network[T]) Start(payload T, at time.Duration, size units.Bytes, path *Path) Flow {
	if len(n.free) == 0 {
		n.free, n.flows = append(n.free, Flow(len(n.flows))), append(n.flows, flow[T]{})
	}
	id := n.free[len(n.free)-1]
	n.free = n.free[:len(n.free)-1]
	n.flows[id] = flow[T]{payload: payload, stage: unrouted, began: at, bytes: float64(size), places: n.flows[id].places}
	if path != nil {
		n.launch(id, at, path)
	}
	return id
}

func (n *Network[T]) launch(id Flow, at time.Duration, path *Path) {
	f := &n.flows[id]
	if f.stage, f.path = starting, path; !f.begun {
		f.began, f.begun = at, true
	}
	n.deadlines.set(id, max(at+slowStartCost(f.bytes, goodput(path.Rate), 2*path.Delay), n.now))
}

// Reroute moves a flow to another path, or with nil holds it. After being held
// it goes through slow start again.
func (n *Network[T]) Reroute(id Flow, path *Path) {
	f := &n.flows[id]
	switch {
	case path == nil:
		n.halt(id)
	case f.stage == arriving || path == f.path:
	case f.stage == unrouted:
		n.launch(id, max(n.now, f.began), path)
	case f.stage == sending:
		n.leave(id)
		f.path = path
		n.join(id)
	default:
		f.path = path
	}
	n.settle()
}

func (n *Network[T]) halt(id Flow) {
	f := &n.flows[id]
	if f.stage == sending {
		n.leave(id)
	}
	f.stage, f.path = unrouted, nil
	n.deadlines.remove(id)
}

// Cancel removes a flow.
func (n *Network[T]) Cancel(id Flow) {
	n.halt(id)
	n.flows[id], n.free = flow[T]{places: n.flows[id].places}, append(n.free, id)
	n.settle()
}

// Transfer is a flow as its owner sees it.
type Transfer[T comparable] struct {
	Flow    Flow
	Payload T
	Path    *Path // nil while it has none
	Began   time.Duration
}

func (n *Network[T]) transfer(id Flow) Transfer[T] {
	f := &n.flows[id]
	return Transfer[T]{id, f.payload, f.path, f.began}
}

// Transfers yields those under way. The loop may reroute and cancel them.
func (n *Network[T]) Transfers() iter.Seq[Transfer[T]] {
	return func(yield func(Transfer[T]) bool) {
		for id := range Flow(len(n.flows)) {
			if n.flows[id].stage != unused && !yield(n.transfer(id)) {
				return
			}
		}
	}
}

// Advance moves the clock to until, and yields each transfer that arrives
// meanwhile with its time, in order. The loop may start others. Breaking it
// leaves the clock at that arrival.
func (n *Network[T]) Advance(until time.Duration) iter.Seq2[Transfer[T], time.Duration] {
	return func(yield func(Transfer[T], time.Duration) bool) {
		for _, index := range n.stale {
			n.links[index].stale = false
			n.divide(index)
		}
		n.stale = n.stale[:0]
		n.settle()
		for id, at, ok := n.deadlines.first(); ok && at <= until; id, at, ok = n.deadlines.first() {
			n.now = at
			switch f := &n.flows[id]; f.stage {
			case starting:
				f.stage = sending
				n.join(id)
			case sending:
				n.leave(id)
				f.stage = arriving
				n.deadlines.set(id, at+f.path.Delay)
			default:
				arrived := n.transfer(id)
				if n.Cancel(id); !yield(arrived, at) {
					return
				}
			}
			n.settle()
		}
		n.now = max(n.now, until)
	}
}

// clone returns a network that can be advanced by itself. It takes no new paths.
func (n *Network[T]) clone() *Network[T] {
	c := &Network[T]{
		now: n.now, flows: slices.Clone(n.flows), links: slices.Clone(n.links), stale: slices.Clone(n.stale),
		deadlines: deadlines{slices.Clone(n.deadlines.heap), slices.Clone(n.deadlines.places)},
	}
	for i := range c.flows {
		c.flows[i].places = slices.Clone(c.flows[i].places)
	}
	for i := range c.links {
		c.links[i].users = slices.Clone(c.links[i].users)
	}
	return c
}
