package web

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// In wall time:
const (
	frameLife      = 250 * time.Millisecond // viewers within it share a frame
	trafficEvery   = time.Second
	trafficStale   = 10 * time.Second // an older reading says nothing about now
	trafficTimeout = 2 * time.Second
)

// watcher makes frames on request. It has no goroutine, so it costs nothing while nobody watches.
type watcher struct {
	source Source
	now    func() time.Time

	mu      sync.Mutex // guards all below; held while a frame is made
	frame   *frame
	framed  time.Time
	counted time.Time
	countAt time.Duration
	bytes   map[topology.Direction]uint64
	bps     map[topology.Direction]float64 // in scenario time; nil while unknown. Replaced, never changed.
}

func (w *watcher) serveFrame(out http.ResponseWriter, r *http.Request) {
	writeJSON(out, w.current(r.Context()))
}

func (w *watcher) current(ctx context.Context) *frame {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.frame != nil && w.now().Sub(w.framed) < frameLife {
		return w.frame
	}
	live := w.source.Live()
	if w.now().Sub(w.counted) >= trafficEvery {
		w.measure(ctx, live.At)
	}
	w.frame, w.framed = frameOf(live, w.bps), w.now()
	return w.frame
}

// measure turns two readings of the counters into rates.
func (w *watcher) measure(ctx context.Context, at time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, trafficTimeout)
	defer cancel()
	before, elapsed := w.bytes, at-w.countAt
	usable := before != nil && elapsed > 0 && w.now().Sub(w.counted) < trafficStale
	w.counted, w.countAt, w.bytes, w.bps = w.now(), at, nil, nil
	counters, err := w.source.Traffic(ctx)
	if err != nil {
		return // the page says that the load is unknown
	}
	w.bytes = make(map[topology.Direction]uint64, len(counters))
	if usable {
		w.bps = map[topology.Direction]float64{}
	}
	for _, counter := range counters {
		way := counter.Direction
		w.bytes[way] = counter.Bytes
		// A link that has just come up may carry the count of an earlier contact.
		if earlier, known := before[way]; usable && known && counter.Bytes > earlier {
			w.bps[way] = 8 * float64(counter.Bytes-earlier) / elapsed.Seconds()
		}
	}
}

func (w *watcher) rates() map[topology.Direction]float64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.now().Sub(w.counted) >= trafficStale {
		return nil
	}
	return w.bps
}
