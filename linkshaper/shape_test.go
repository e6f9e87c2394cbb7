//go:build linux

package linkshaper

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// scripts/test-netem runs every TestShape again on a kernel with netem.

func TestShapeDelayAddsUpOverHops(t *testing.T) {
	const hops, delay = 10, 3 * time.Millisecond
	l := newLab(t, Config{})
	first, last := l.chain(hops, both(Shape{RateBps: 1e9, Delay: delay}))
	f := newFlow(t, first, last)
	checkDelay(t, 2*hops*delay, f.roundTrip)
	check(t, l.Verify(t.Context()))
}

// The rate is in bits, holds on the slowest link of a path, and can change while the link is in use.
func TestShapeGoodputMatchesTheRate(t *testing.T) {
	const rate, least = 40e6, 0.85
	l := newLab(t, Config{CongestionControl: "cubic"})
	first, last := l.chain(2, both(Shape{RateBps: 1e9, Delay: time.Millisecond}))
	for _, rate := range []int64{rate, rate / 4} {
		l.set(both(Shape{RateBps: rate, Delay: time.Millisecond}), l.links[1])
		testenv.Measure(t, func() error {
			share := 1 / timeTransfer(t, first, last, int(rate/8)).Seconds()
			if share > 1 {
				return fmt.Errorf("goodput is %.1f %% of %d bit/s, more than the link can carry", 100*share, rate)
			}
			if share < least {
				return testenv.Mistimed("goodput is %.1f %% of %d bit/s", 100*share, rate)
			}
			return nil
		})
	}
}

// netem and netfilter both queue about 1,000 packets by default.
func TestShapeLosesNothingAtFullRateTimesDelay(t *testing.T) {
	const packets, payloadBytes, frameBytes = 4000, 1000, 1042
	l := newLab(t, Config{QueueTime: 2 * time.Second})
	a, b := l.chain(1, both(Shape{RateBps: packets * frameBytes * 8, Delay: time.Second}))
	f := newFlow(t, a, b)
	for range packets / 40 {
		f.send(40, payloadBytes)
	}
	for range packets / 2 {
		f.send(1, 4)
	}
	if got := len(f.receive(f.sent, patience)); got != f.sent {
		t.Errorf("%d of %d packets arrived", got, f.sent)
	}
	l.checkNoUnaskedDrops()
}

func TestShapeChangesKeepPacketsInOrder(t *testing.T) {
	l := newLab(t, Config{})
	a, b := l.chain(1, both(Shape{}))
	testenv.Measure(t, func() error {
		f := newFlow(t, a, b)
		for i, ms := range []time.Duration{200, 100, 0, 250, 5, 50} {
			shape := Shape{RateBps: int64(i+1) * 1e8, Delay: ms * time.Millisecond, Jitter: ms * time.Millisecond / 5}
			l.set(both(shape), l.links[0])
			for range 30 {
				f.send(1, 100)
			}
		}
		got := f.receive(f.sent, patience)
		if len(got) != f.sent {
			t.Fatalf("%d of %d packets arrived", len(got), f.sent)
		}
		// When one core is held up, the kernel itself lets a packet on another core overtake.
		if !slices.IsSorted(got) {
			return testenv.Mistimed("packets arrived in the order %v", got)
		}
		return nil
	})
}

func TestShapeJitterVariesTheDelay(t *testing.T) {
	l := newLab(t, Config{})
	a, b := l.chain(1, both(Shape{Delay: 30 * time.Millisecond, Jitter: 25 * time.Millisecond}))
	f := newFlow(t, a, b)
	var early, late bool
	testenv.Eventually(t, "delays on both sides of the mean", func() bool {
		delay := f.oneWay()
		if delay < 3*time.Millisecond {
			t.Fatalf("a delay of %v is below the range", delay)
		}
		early, late = early || delay < 25*time.Millisecond, late || delay > 40*time.Millisecond
		return early && late
	})
}

func TestShapeDownDeliversOnlyWhatIsInFlight(t *testing.T) {
	l := newLab(t, Config{})
	state := both(Shape{Delay: 300 * time.Millisecond})
	a, b := l.chain(1, state)
	testenv.Measure(t, func() error {
		f := newFlow(t, a, b)
		for _, state.Up = range []bool{true, false, true} {
			l.set(state, l.links[0])
			f.send(1, 4)
			l.catchUp(l.links[0])
			time.Sleep(50 * time.Millisecond) // for the packet to enter the link
		}
		if got := f.receiveBeforeLast(); !slices.Equal(got, []int{0}) {
			return testenv.Mistimed("packets %v arrived before the last, want only the one sent before the outage", got)
		}
		return nil
	})
	l.checkNoUnaskedDrops()
}

func TestShapeSlowLinkDeliversFramesOneByOne(t *testing.T) {
	l := newLab(t, Config{QueueTime: time.Second})
	a, b := l.chain(1, both(Shape{RateBps: 1e6}))
	testenv.Measure(t, func() error {
		f := newFlow(t, a, b)
		start := time.Now()
		f.send(50, 1208) // frames of 10 ms, two of which pass as a burst
		arrived := len(f.receive(1, patience))
		first := time.Since(start)
		arrived += len(f.receive(49, patience))
		last := time.Since(start)
		if arrived != 50 || last < 470*time.Millisecond {
			return fmt.Errorf("%d frames arrived in %v, want 50 in at least 470ms", arrived, last)
		}
		if first > last/2 {
			return testenv.Mistimed("the first frame took %v, and the last %v", first, last)
		}
		return nil
	})
}

// A token bucket never sends a packet that is larger than its burst.
func TestShapeSlowingDownLeavesNoPacketStuck(t *testing.T) {
	l := newLab(t, Config{QueueTime: 2 * time.Second})
	a, b := l.chain(1, both(Shape{RateBps: 20e6}))
	f := newFlow(t, a, b)
	for range 20 {
		f.send(8, 1000)
	}
	l.set(both(Shape{RateBps: 4e6, Loss: 1e-9}), l.links[0])
	if got := len(f.receive(f.sent, patience)); got != f.sent {
		t.Fatalf("%d of %d packets arrived", got, f.sent)
	}
	check(t, l.Apply(nil))
	if p := l.links[0].ports[0]; p.stack != p.wanted {
		t.Errorf("the bucket is still %+v, want %+v", p.stack, p.wanted)
	}
	check(t, l.Verify(t.Context()))
}

func TestShapeRouteChangesLoseNothing(t *testing.T) {
	l := newLab(t, Config{})
	state := both(Shape{RateBps: 1e9, Delay: 5 * time.Millisecond})
	a, b := l.chain(2, state)
	middle, detour := l.nodes[1], l.add()
	aMiddle, middleB := l.links[0], l.links[1]
	aDetour, detourB := l.join(a, detour, state), l.join(detour, b, state)
	l.route(detour, b, detourB)

	f := newFlow(t, a, b)
	for range 20 {
		l.route(middle, b, middleB)
		l.route(a, b, aMiddle)
		for range 10 {
			f.send(1, 100)
		}
		// Packets on their way to the middle must now turn back through their source.
		l.route(a, b, aDetour)
		l.route(middle, b, aMiddle)
		f.send(1, 100)
		time.Sleep(12 * time.Millisecond)
	}
	if got := len(f.receive(f.sent, patience)); got != f.sent {
		t.Errorf("%d of %d packets arrived", got, f.sent)
	}
}
