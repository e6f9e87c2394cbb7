//go:build linux

package linkshaper

import (
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// scheduler decides, in the Queue back end, whether each packet at one interface is lost, and else when it leaves.
type scheduler struct {
	setting atomic.Pointer[setting] // atomic, so that a change blocks nobody; nil once the link is removed
	out, in direction               // owned by the delay line's thread
}

// direction is what a scheduler remembers of the packets in one direction. Times are on the poller's clock.
type direction struct {
	lastDue       time.Duration
	roundingError time.Duration // of the packets so far; the next one makes up for it
}

// The packets of a stream leave at multiples of tick. Waking the thread costs
// more than forwarding a packet, so streams on all links share wake-ups.
const tick = 500 * time.Microsecond

func (s *scheduler) isUp() bool {
	if s == nil {
		return false
	}
	setting := s.setting.Load()
	return setting != nil && setting.up
}

// admit returns when a packet is to leave, unless it is lost.
func (s *scheduler) admit(outgoing bool, arrival time.Duration, random *rand.Rand) (due time.Duration, lost bool) {
	if !s.isUp() {
		return 0, true
	}
	setting := s.setting.Load()
	if outgoing {
		return s.out.admit(setting.out, arrival, random)
	}
	return s.in.admit(setting.in, arrival, random)
}

func (d *direction) admit(shape Shape, arrival time.Duration, random *rand.Rand) (due time.Duration, lost bool) {
	if shape.Loss > 0 && random.Float64() < shape.Loss {
		return 0, true
	}
	delay := shape.Delay
	if shape.Jitter > 0 {
		delay = max(delay-shape.Jitter+time.Duration(random.Int64N(int64(2*shape.Jitter)+1)), 0)
	}
	due = arrival + delay
	// A packet alone on its link keeps its exact time. In a stream each rounding
	// is made up for by the next, so that the mean delay is exact.
	if d.lastDue > arrival && delay >= 2*tick {
		exact := due + d.roundingError
		due = exact.Round(tick)
		d.roundingError = exact - due
	}
	d.lastDue = max(due, d.lastDue) // no overtaking
	return d.lastDue, false
}
