//go:build linux

package linkshaper

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestSharedTicksKeepTheMeanDelayAndTheOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		shape := Shape{Delay: time.Duration(random.Int64N(20e6))}
		// Arrivals on the grid are the worst case: plain rounding would err the same way each time.
		gap := tick * time.Duration(1+random.IntN(3))
		var l direction
		var drift, previous time.Duration
		for i := range 1000 {
			arrival := time.Hour + time.Duration(i)*gap
			due := l.schedule(shape, arrival, 0, random)
			off := due - arrival - shape.Delay
			if drift += off; due < previous || off.Abs() > tick || drift.Abs() > tick {
				t.Fatalf("delay %v, packet %d: off by %v, and by %v in sum", shape.Delay, i, off, drift)
			}
			previous = due
		}
		alone := 2*time.Hour + 123
		if due := l.schedule(shape, alone, 0, random); due != alone+shape.Delay {
			t.Fatalf("a lone packet waits %v, want %v", due-alone, shape.Delay)
		}
	}
}

// After its first hop a stream comes in bursts, whose packets may not overtake each other.
func TestBurstsKeepTheMeanDelay(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 200 {
		shape, burst := Shape{Delay: 2*tick + time.Duration(random.Int64N(20e6))}, 2+random.IntN(40)
		var l direction
		var drift, previous time.Duration
		const ticks = 200
		for i := range ticks * burst {
			arrival, phase := time.Hour+time.Duration(i/burst)*tick, time.Duration(i/burst/40%2)*tick/2
			due := l.schedule(shape, arrival, phase, random)
			off := due - arrival - shape.Delay
			if drift += off; due < previous || off.Abs() > tick {
				t.Fatalf("delay %v, packet %d: off by %v", shape.Delay, i, off)
			}
			previous = due
		}
		if mean := drift / time.Duration(ticks*burst); mean.Abs() > tick/ticks {
			t.Fatalf("delay %v in bursts of %d: the mean is off by %v", shape.Delay, burst, mean)
		}
	}
}

func TestGearFollowsTheLoadOfOneThreadAndIgnoresAStall(t *testing.T) {
	const each = tick / 100
	// Hosts differ in how much dearer a packet is when rounds are shared.
	for _, dearer := range []float64{1, 1.5, 2} {
		g, now := newGearbox(2), time.Hour
		g.shift(now)
		for _, step := range []struct {
			packetsPerTick int
			stall          time.Duration
			want           gear
		}{
			{10, 0, light}, {10, gearPeriod, light}, {80, 0, staggered}, {90, 0, shared},
			{90, 0, shared}, {95, 0, shared}, {80, 0, staggered}, {80, 0, staggered}, {0, 0, light},
		} {
			if step.stall > 0 {
				g.add(step.stall, 1)
			}
			for range gearPeriod / tick {
				work := time.Duration(step.packetsPerTick) * each
				if g.gear == shared {
					work = time.Duration(float64(work) * dearer)
				}
				g.add(work, step.packetsPerTick)
				now += tick
				g.shift(now)
			}
			if g.gear != step.want {
				t.Fatalf("%g times as dear, %+v: gear %d", dearer, step, g.gear)
			}
		}
	}
}

func TestHistogramAgreesWithSorting(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, scaleUs := range []float64{1, 40, 3000, 5e6} {
		var h histogram
		samples, sum := make([]time.Duration, 1000), time.Duration(0)
		for i := range samples {
			samples[i] = time.Duration(random.ExpFloat64()*scaleUs) * time.Microsecond
			sum += samples[i]
			h.add(samples[i], 1)
		}
		slices.Sort(samples)
		count, mean, p99 := h.summary()
		if want := samples[989]; count != 1000 || (mean-sum/1000).Abs() > time.Microsecond || p99 < want || p99 > want+want/8 {
			t.Errorf("count %d, mean %v, p99 %v; want 1000, %v, %v", count, mean, p99, sum/1000, want)
		}
	}
}
