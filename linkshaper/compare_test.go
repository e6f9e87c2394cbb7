//go:build linux

package linkshaper

import (
	"math"
	"slices"
	"sync"
	"testing"
	"time"
)

// These benchmarks set the back ends side by side, where the kernel has both:
//
//	scripts/test-netem -test.run=- -test.bench=Backends -test.benchtime=1x

func onEachBackend(b *testing.B, f func(b *testing.B, l *lab)) {
	for _, backend := range []Backend{Queue, Netem} {
		b.Run(string(backend), func(b *testing.B) {
			n, err := Open(Config{Backend: backend})
			if err != nil {
				b.Skip(err)
			}
			check(b, n.Close())
			f(b, newLab(b, Config{Backend: backend, CongestionControl: "cubic"}))
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkBackendsSlot gives every link of a polar grid its delay, a second apart.
// Links within a plane keep their length; those between planes shrink towards the poles.
func BenchmarkBackendsSlot(b *testing.B) {
	const planes, perPlane, slots, periodSeconds = 8, 9, 60, 6560
	const inPlane, atEquator = 4 * time.Millisecond, 4400 * time.Microsecond // as in OneWeb
	onEachBackend(b, func(b *testing.B, l *lab) {
		for range planes * perPlane {
			l.add()
		}
		for i, ns := range l.nodes {
			l.join(ns, l.nodes[i-i%perPlane+(i+1)%perPlane], gigabitHop)
			l.join(ns, l.nodes[(i+perPlane)%len(l.nodes)], gigabitHop)
		}
		times := make([]time.Duration, slots)
		changes := make([]Change, len(l.links))
		for slot := range times {
			for i, link := range l.links {
				delay := inPlane + time.Duration(slot) // drifts, so that no state is the same twice
				if i%2 == 1 {
					latitude := 2 * math.Pi * (float64(slot)/periodSeconds + float64(i)/float64(len(l.links)))
					delay = time.Duration(float64(atEquator) * math.Abs(math.Cos(latitude)))
				}
				changes[i] = Change{link, both(Shape{RateBps: 1e9, Delay: delay})}
			}
			start := time.Now()
			check(b, l.Apply(changes))
			times[slot] = time.Since(start)
		}
		slices.Sort(times)
		b.ReportMetric(times[slots/2].Seconds()*1e3, "median-ms")
	})
}

// BenchmarkBackendsRTT measures the error over five hops, idle and beside a
// stream on other links that takes all the CPU it can get.
func BenchmarkBackendsRTT(b *testing.B) {
	const hops, delay = 5, 10 * time.Millisecond
	onEachBackend(b, func(b *testing.B, l *lab) {
		first, last := l.chain(hops, both(Shape{RateBps: 1e9, Delay: delay}))
		p := newPinger(b, first, last)
		report := func(name string) {
			rtts := make([]time.Duration, 15)
			for i := range rtts {
				rtts[i] = p.roundTrip()
			}
			b.ReportMetric((median(rtts)-2*hops*delay).Seconds()*1e3, name+"-error-ms")
		}
		report("idle")
		from, to := l.chain(hops, both(Shape{RateBps: 200e6, Delay: delay, Loss: 1e-9}))
		s := startStream(b, from, to)
		defer s.close()
		goodput, err := s.goodputBps(2 * time.Second)
		check(b, err)
		var reader sync.WaitGroup
		reader.Go(func() { goodput, err = s.goodputBps(2 * time.Second) })
		report("loaded")
		reader.Wait()
		check(b, err)
		b.ReportMetric(goodput/1e6, "Mbit/s")
	})
}
