//go:build linux

package linkshaper

import (
	"sync"
	"testing"
	"time"
)

// BenchmarkBackendsRTT measures the error over five hops, idle and beside a
// stream on other links that takes all the CPU it can get.
func BenchmarkBackendsRTT(b *testing.B) {
	const hops, delay = 5, 10 * time.Millisecond
	onEachBackend(b, func(b *testing.B, l *lab) {
		first, last := l.chain(hops, both(Shape{RateBps: 1e9, Delay: delay}))
		p := newPinger(b, first, last)
		report := func(name string) {
			rtts := make([]time.Duration, 31)
			for i := range rtts {
				rtts[i] = p.roundTrip()
			}
			b.ReportMetric((median(rtts)-2*hops*delay).Seconds()*1e3, name+"-error-ms")
		}
		report("idle")
		from, to := l.chain(hops, both(Shape{RateBps: 20e6, Delay: delay, Loss: 1e-9}))
		s := startStream(b, from, to)
		defer s.close()
		goodput, err := s.goodputBps(3 * time.Second)
		check(b, err)
		var reader sync.WaitGroup
		reader.Go(func() { goodput, err = s.goodputBps(5 * time.Second) })
		report("loaded")
		reader.Wait()
		check(b, err)
		b.ReportMetric(goodput/1e6, "Mbit/s")
	})
}
