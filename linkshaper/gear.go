//go:build linux

package linkshaper

import (
	"cmp"
	"math"
	"time"
)

// gear is how the delay line works at its present load. A higher one keeps
// packets on time under more load, but takes more CPU for the same traffic.
type gear int

const (
	// light: all streams share the ticks, and the thread wakes for each new packet.
	light gear = iota
	// staggered: half of the namespaces take their ticks midway between the others',
	// which halves a round, and so the wait of its last packet. New packets wait
	// for the next round: waking for each would take the time that their sender needs.
	staggered
	// shared: the crew forwards each round together, on shared ticks again.
	shared
)

// gearbox chooses the gear by the share of a core that forwarding would lately have taken on one thread.
type gearbox struct {
	gear        gear
	sharedAbove float64
	aloneNs     float64 // what a packet takes while rounds are not shared, as a running mean

	// The present period.
	since, work time.Duration
	packets     int
}

const (
	gearPeriod     = 20 * time.Millisecond
	staggeredAbove = 0.35
)

func newGearbox(threads int) gearbox {
	switch threads {
	case 1:
		return gearbox{sharedAbove: math.Inf(1)}
	case 2:
		// The other core is the senders' and receivers', so it is left to them until this
		// thread is full: reading the notices takes the rest of its time.
		return gearbox{sharedAbove: 0.85}
	}
	return gearbox{sharedAbove: 0.5}
}

// add takes the time of one queue's forwarding.
func (g *gearbox) add(work time.Duration, packets int) {
	g.work += min(work, 2*tick) // anything longer is a stall of the host
	g.packets += packets
}

func (g *gearbox) shift(now time.Duration) {
	if now-g.since < gearPeriod {
		return
	}
	work := float64(g.work)
	if g.gear == shared {
		// Moving between cores makes a packet dearer, by a share that differs from host to host.
		work = min(work, g.aloneNs*float64(g.packets))
	}
	load := work / float64(now-g.since)
	// A light load says little of a heavy one, since its packets meet cold caches.
	if g.gear != shared && load > staggeredAbove {
		each := work / float64(g.packets)
		g.aloneNs = (3*cmp.Or(g.aloneNs, each) + each) / 4
	}
	switch {
	case load > g.sharedAbove:
		g.gear = shared
	case load > staggeredAbove:
		g.gear = staggered
	default:
		g.gear = light
	}
	g.since, g.work, g.packets = now, 0, 0
}
