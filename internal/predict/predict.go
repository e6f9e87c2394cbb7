// Package predict says how long a transfer should take, from the model's links
// and the times at which transfers begin. It never sees a measured duration.
//
// Transfers share each link equally, as in the simulator. On top of that come
// what real TCP adds: headers, slow start and the propagation of the last byte.
package predict

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

const (
	segmentBytes  = 1448              // payload of a segment with IPv4 and TCP timestamps
	frameBytes    = 1514              // the same on the wire, which is what a link's rate counts
	initialWindow = 10 * segmentBytes // RFC 6928

	// reordering is how far out of order the calls to Begin may be without loss of accuracy.
	reordering = 500 * time.Millisecond
)

// Link names one direction of a link, by the numbers of its nodes.
type Link struct{ From, To int }

// Hop is one link of a transfer's path.
type Hop struct {
	Link  Link
	Rate  units.Rate
	Delay time.Duration
}

// Model follows the transfers of one run. Its zero value is ready for use. It
// is not safe for concurrent use.
type Model struct {
	settled *fluid // up to a little before the latest Begin
	ahead   *fluid // a copy that has run on, as if no other transfer began
}

// Begin notes that the first byte of a payload was sent. A transfer that has
// the same id is replaced. With no hops there is no prediction.
func (m *Model) Begin(id uint64, at time.Duration, size units.Bytes, path []Hop) {
	if m.settled == nil {
		m.settled = &fluid{now: at - reordering, took: map[uint64]time.Duration{}}
	}
	m.Forget(id)
	m.ahead = nil
	if len(path) == 0 || slices.ContainsFunc(path, func(hop Hop) bool { return hop.Rate <= 0 }) {
		return
	}
	for m.settled.step(at - reordering) {
	}
	m.settled.add(id, max(at, m.settled.now), size, path)
}

// Transfer returns the predicted time from a payload's first byte sent to its
// last byte received, given the transfers begun so far. It answers once for
// each Begin.
func (m *Model) Transfer(id uint64) (time.Duration, bool) {
	if m.settled == nil {
		return 0, false
	}
	if took, ok := m.settled.took[id]; ok {
		delete(m.settled.took, id)
		return took, true
	}
	index := slices.IndexFunc(m.settled.flows, func(f flow) bool { return f.id == id && !f.answered })
	if index < 0 {
		return 0, false
	}
	if m.ahead == nil {
		m.ahead = &fluid{now: m.settled.now, flows: slices.Clone(m.settled.flows), took: map[uint64]time.Duration{}}
		m.ahead.users = maps.Clone(m.settled.users)
	}
	// The flow stays, so that when it really ended has no effect on the others.
	m.settled.flows[index].answered = true
	for {
		if took, ok := m.ahead.took[id]; ok {
			return took, true
		}
		m.ahead.step(math.MaxInt64)
	}
}

// Forget drops a transfer that was given up.
func (m *Model) Forget(id uint64) {
	if m.settled == nil {
		return
	}
	delete(m.settled.took, id)
	if index := slices.IndexFunc(m.settled.flows, func(f flow) bool { return f.id == id }); index >= 0 {
		m.settled.remove(index)
		m.ahead = nil
	}
}

type flow struct {
	id       uint64
	path     []Hop
	began    time.Duration
	delay    time.Duration // one way
	sharing  bool          // slow start is over
	next     time.Duration // when slow start ends or, while sharing, the last byte leaves
	bytes    float64       // left after slow start
	bytesPS  float64
	answered bool
}

// fluid is a set of flows whose rates change only when one joins or leaves.
type fluid struct {
	now   time.Duration
	flows []flow
	users map[Link]int
	took  map[uint64]time.Duration
}

// goodput returns the payload bytes a second that a rate carries.
func goodput(rate units.Rate) float64 { return float64(rate) / 8 * segmentBytes / frameBytes }

func (f *fluid) add(id uint64, at time.Duration, size units.Bytes, path []Hop) {
	added := flow{id: id, path: slices.Clone(path), began: at, next: at, bytes: float64(size)}
	bottleneck := math.Inf(1)
	for _, hop := range path {
		added.delay += hop.Delay
		bottleneck = min(bottleneck, goodput(hop.Rate))
	}
	// Until its window fills the path, a flow sends one window a round trip
	// and takes too little of a link to count as a user.
	roundTrip := 2 * added.delay
	for window := float64(initialWindow); window < bottleneck*roundTrip.Seconds() && window < added.bytes; window *= 2 {
		added.bytes -= window
		added.next += roundTrip
	}
	f.flows = append(f.flows, added)
}

// step moves to the next change, if there is one by limit.
func (f *fluid) step(limit time.Duration) bool {
	first := -1
	for i := range f.flows {
		if first < 0 || f.flows[i].next < f.flows[first].next {
			first = i
		}
	}
	if first < 0 || f.flows[first].next > limit {
		return false
	}
	changed := &f.flows[first]
	for i := range f.flows {
		f.flows[i].bytes -= f.flows[i].bytesPS * (changed.next - f.now).Seconds()
	}
	f.now = changed.next
	if changed.sharing {
		if !changed.answered {
			f.took[changed.id] = f.now + changed.delay - changed.began
		}
		f.remove(first)
	} else {
		changed.sharing = true
		f.count(changed, 1)
		f.share()
	}
	return true
}

func (f *fluid) remove(index int) {
	if f.flows[index].sharing {
		f.count(&f.flows[index], -1)
	}
	f.flows = slices.Delete(f.flows, index, index+1)
	f.share()
}

func (f *fluid) count(user *flow, change int) {
	if f.users == nil {
		f.users = map[Link]int{}
	}
	for _, hop := range user.path {
		if f.users[hop.Link] += change; f.users[hop.Link] == 0 {
			delete(f.users, hop.Link)
		}
	}
}

func (f *fluid) share() {
	for i := range f.flows {
		user := &f.flows[i]
		if !user.sharing {
			continue
		}
		user.bytesPS = math.Inf(1)
		for _, hop := range user.path {
			user.bytesPS = min(user.bytesPS, goodput(hop.Rate)/float64(f.users[hop.Link]))
		}
		const longest = 1e9 // seconds; keeps the sum within a Duration
		user.next = f.now + time.Duration(min(max(user.bytes, 0)/user.bytesPS, longest)*float64(time.Second))
	}
}
