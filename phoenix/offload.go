package phoenix

import (
	"slices"
	"sort"
	"time"
)

// offloader is Algorithm 2, orbit-based offloading: the policy "phoenix".
type offloader struct {
	groundFree time.Duration         // T_gs
	counter    map[int]time.Duration // cnt, by plane

	queue  []Task // scratch space
	starts []time.Duration
	peers  []Node
}

func newOffloader(Satellite) Policy {
	return &offloader{groundFree: -Never, counter: map[int]time.Duration{}}
}

func (o *offloader) Place(view *View, task Task) Node {
	if o.bookGround(view, task) {
		return Ground
	}
	if o.fitsInSun(view, task) {
		return view.Self.Node
	}
	plane := o.leastUsed(view)
	o.counter[plane] += task.Compute
	return o.richest(view, view.Planes[plane])
}

// bookGround reserves the downlink if the payload can be down by its deadline.
func (o *offloader) bookGround(view *View, task Task) bool {
	from := max(o.groundFree, view.Now)
	// A link can fall behind its forecast, and the bookings alone would then
	// drift ahead of the queue.
	if next, ok := view.Contacts.Fit(view.Now, 0); ok {
		from = max(from, next.From+next.SendTime(view.DownlinkBytes))
	}
	transfer, ok := view.Contacts.Fit(from, task.SizeBytes)
	if !ok || transfer.To > task.Deadline {
		return false
	}
	o.groundFree = transfer.To
	return true
}

// fitsInSun returns flag_sun for the satellite's queue with the task added.
func (o *offloader) fitsInSun(view *View, task Task) bool {
	at := sort.Search(len(view.Queue), func(k int) bool { return view.Queue[k].Deadline > task.Deadline })
	o.queue = slices.Insert(append(o.queue[:0], view.Queue...), at, task)
	o.starts = slices.Grow(o.starts[:0], len(o.queue))[:len(o.queue)]
	return arrange(o.starts, view.Free, o.queue, view.Sunlight)
}

// leastUsed returns the plane of the set with the lowest cnt/sunlit.
func (o *offloader) leastUsed(view *View) int {
	use := func(plane int) float64 {
		return float64(o.counter[plane]) / float64(max(view.Planes[plane].Sunlit, 1))
	}
	best := view.Self.Plane
	for _, plane := range view.Planes[view.Self.Plane].Set {
		if use(plane) < use(best) {
			best = plane
		}
	}
	return best
}

// richest returns the satellite of the plane with the greatest E[s]. If none
// answers, the task stays where it is.
func (o *offloader) richest(view *View, plane Plane) Node {
	power := view.Self.Power
	best, most := Nobody, Joules(0)
	consider := func(s *State) {
		energy := power.Solar.Over(s.Sunlit) + s.Charge - power.Compute.Over(s.Backlog) // E[s]
		if best == Nobody || energy > most {
			best, most = s.Node, energy
		}
	}
	o.peers = o.peers[:0]
	for node := plane.First; node < plane.First+Node(plane.Size); node++ {
		if node == view.Self.Node {
			consider(&view.State)
		} else {
			o.peers = append(o.peers, node)
		}
	}
	answers := view.Ask(o.peers)
	for i := range answers {
		consider(&answers[i])
	}
	if best == Nobody {
		return view.Self.Node
	}
	return best
}
