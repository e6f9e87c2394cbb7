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
	lastExact, lastDue time.Duration // before and after rounding
	roundingError      time.Duration // of the stream's packets so far; the next ones make up for it
}

// The packets of a stream leave at multiples of tick. Waking the thread costs
// more than forwarding a packet, so streams on all links share wake-ups.
const tick = 500 * time.Microsecond

// current returns nil unless the link is up.
func (s *scheduler) current() *setting {
	if s == nil {
		return nil
	}
	if setting := s.setting.Load(); setting != nil && setting.up {
		return setting
	}
	return nil
}

func (s *scheduler) isUp() bool { return s.current() != nil }

// fate is what a link does to a packet.
type fate struct {
	due  time.Duration
	lost bool
	// firstLost is the place of the first lost frame in a GSO packet that has
	// to be split, counting from 1, and otherwise 0. The packet may end before it.
	firstLost int
	loss      float64 // of each frame after that one
}

func (s *scheduler) admit(packet queuedPacket, arrival, phase time.Duration, random *rand.Rand) (f fate) {
	setting := s.current()
	if setting == nil {
		return fate{lost: true}
	}
	way, shape := &s.in, setting.in
	if packet.outgoing {
		way, shape = &s.out, setting.out
	}
	switch {
	case shape.Loss == 0:
	case packet.gso && shape.Loss < 1:
		f.firstLost, f.loss = drawFirstLost(shape.Loss, setting.mostFrames, random), shape.Loss
	case random.Float64() < shape.Loss:
		return fate{lost: true}
	}
	f.due = way.schedule(shape, arrival, phase, random)
	return f
}

// schedule returns when a packet is to leave. The ticks are shifted by phase.
func (d *direction) schedule(shape Shape, arrival, phase time.Duration, random *rand.Rand) (due time.Duration) {
	delay := shape.Delay
	if shape.Jitter > 0 {
		delay = max(delay-shape.Jitter+time.Duration(random.Int64N(int64(2*shape.Jitter)+1)), 0)
	}
	d.lastExact = max(arrival+delay, d.lastExact) // no overtaking
	// A packet alone on its link keeps its exact time.
	if d.lastDue <= arrival || delay < 2*tick {
		d.lastDue = max(d.lastExact, d.lastDue)
		return d.lastDue
	}
	// A stream's packets take the tick before or after it, whichever keeps the mean delay exact.
	// One that takes the later holds up those behind it, which counts too.
	due = (d.lastExact - phase).Truncate(tick) + phase
	if d.lastExact > max(due, d.lastDue) && d.lastExact-due+d.roundingError > tick/2 {
		due += tick
	}
	d.lastDue = max(due, d.lastDue)
	d.roundingError += d.lastExact - d.lastDue
	return d.lastDue
}
