//go:build linux

package linkshaper

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// histogram counts durations in bins of microseconds, eight to each doubling.
// One goroutine adds, and any may read.
type histogram struct {
	bins  [8 * 64]atomic.Uint64
	sumUs atomic.Uint64
}

// add counts a duration so many times, and a negative one as zero.
func (h *histogram) add(d time.Duration, times int) {
	us := uint64(max(d.Microseconds(), 0))
	shift := max(bits.Len64(us)-4, 0)
	h.bins[8*shift+int(us>>shift)].Add(uint64(times))
	h.sumUs.Add(us * uint64(times))
}

// summary gives the 99th percentile as the top of its bin.
func (h *histogram) summary() (count uint64, mean, p99 time.Duration) {
	var bins [len(h.bins)]uint64
	for i := range bins {
		bins[i] = h.bins[i].Load()
		count += bins[i]
	}
	if count == 0 {
		return 0, 0, 0
	}
	bin := 0
	for rank := uint64(math.Ceil(0.99 * float64(count))); bins[bin] < rank; bin++ {
		rank -= bins[bin]
	}
	shift := max(bin/8-1, 0)
	topUs := (bin-8*shift+1)<<shift - 1
	return count, time.Duration(float64(h.sumUs.Load()) / float64(count) * 1e3), time.Duration(topUs) * time.Microsecond
}

// reset may be called from any goroutine; it can miscount a duration that is added meanwhile.
func (h *histogram) reset() {
	for i := range h.bins {
		h.bins[i].Store(0)
	}
	h.sumUs.Store(0)
}
