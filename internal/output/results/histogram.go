package results

import (
	"iter"
	"math"
	"time"
)

const (
	exactBelow = 10_000 // values below it have a bucket each
	perDecade  = 9_000  // four-digit mantissas
)

// Histogram counts values to four significant digits, and no finer than a
// millionth, so its size does not depend on their number. The zero value is empty.
type Histogram struct {
	buckets []int
	count   int
	sum     float64
	max     float64
}

// Add counts one value. A negative one, which clock error can cause, counts as zero.
func (h *Histogram) Add(value float64) {
	value = max(value, 0)
	index := bucketOf(int64(math.Round(min(value, 1e12) * 1e6)))
	if index >= len(h.buckets) {
		h.buckets = append(h.buckets, make([]int, index+1-len(h.buckets))...)
	}
	h.buckets[index]++
	h.count++
	h.sum += value
	h.max = max(h.max, value)
}

func bucketOf(millionths int64) int {
	decade, unit := 0, int64(1)
	for millionths/unit >= exactBelow {
		decade++
		unit *= 10
	}
	// A mantissa that rounds up to 10,000 lands on the next decade's 1,000.
	return decade*perDecade + int((millionths+unit/2)/unit)
}

func valueOf(bucket int) float64 {
	decade := max(bucket-1000, 0) / perDecade
	return float64(bucket-decade*perDecade) * math.Pow10(decade) / 1e6
}

// Count returns the number of values.
func (h *Histogram) Count() int { return h.count }

// Cumulative yields each distinct value in rising order, with the number of values up to it.
func (h *Histogram) Cumulative() iter.Seq2[float64, int] {
	return func(yield func(float64, int) bool) {
		seen := 0
		for bucket, count := range h.buckets {
			seen += count
			if count > 0 && !yield(min(valueOf(bucket), h.max), seen) {
				return
			}
		}
	}
}

// percentile returns the least value that pct percent of the values do not exceed.
func (h *Histogram) percentile(pct int) float64 {
	for value, seen := range h.Cumulative() {
		if seen*100 >= h.count*pct {
			return round(value, 6)
		}
	}
	return 0
}

func (h *Histogram) spread() *Spread {
	if h.count == 0 {
		return nil
	}
	return &Spread{
		Count:   h.count,
		MeanS:   round(h.sum/float64(h.count), 6),
		MedianS: h.percentile(50),
		P95S:    h.percentile(95),
		P99S:    h.percentile(99),
		MaxS:    round(h.max, 6),
	}
}

func round(value float64, decimals int) float64 {
	scale := math.Pow10(decimals)
	return math.Round(value*scale) / scale
}

// seconds rounds as the files do, so that metrics can be recomputed from them.
func seconds(d time.Duration) float64 {
	return float64(d.Round(time.Microsecond)/time.Microsecond) / 1e6
}
