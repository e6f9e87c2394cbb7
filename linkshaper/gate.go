//go:build linux

package linkshaper

import (
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// gate decides, in the Queue back end, the fate of the packets that wait at one interface.
type gate struct {
	setting atomic.Pointer[setting] // so a change is a memory write, and blocks nobody; nil once the link is removed
	out, in lane                    // owned by the delay line's thread
}

// lane remembers what one direction needs of its earlier packets. Times are on the poller's clock.
type lane struct {
	lastDue time.Duration
	carry   time.Duration // what rounding has taken from the packets so far
}

// tick is the grid on which the packets of a stream leave. Waking the thread
// costs more than forwarding a packet, so streams on all links share wake-ups.
const tick = 500 * time.Microsecond

func (g *gate) isUp() bool {
	if g == nil {
		return false
	}
	setting := g.setting.Load()
	return setting != nil && setting.up
}

// admit returns when a packet is to leave, unless it is lost.
func (g *gate) admit(outgoing bool, arrival time.Duration, random *rand.Rand) (due time.Duration, lost bool) {
	if !g.isUp() {
		return 0, true
	}
	setting := g.setting.Load()
	if outgoing {
		return g.out.admit(setting.out, arrival, random)
	}
	return g.in.admit(setting.in, arrival, random)
}

func (l *lane) admit(shape Shape, arrival time.Duration, random *rand.Rand) (due time.Duration, lost bool) {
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
	if l.lastDue > arrival && delay >= 2*tick {
		exact := due + l.carry
		due = exact.Round(tick)
		l.carry = exact - due
	}
	l.lastDue = max(due, l.lastDue) // no overtaking
	return l.lastDue, false
}
