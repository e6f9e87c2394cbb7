//go:build linux

package worker

import (
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// gatherTime is how long news waits for more, so that a burst makes one report.
const gatherTime = 5 * time.Millisecond

// outbox collects news for the coordinator. Adding never waits for delivery,
// so a slow disk or a slow manager cannot stall the slot loop.
type outbox struct {
	filled chan struct{}

	mu     sync.Mutex
	next   Report
	flawed map[string]bool
}

func newOutbox() *outbox {
	return &outbox{filled: make(chan struct{}, 1), flawed: map[string]bool{}}
}

func (o *outbox) add(change func(*Report)) {
	o.mu.Lock()
	change(&o.next)
	o.mu.Unlock()
	signal(o.filled)
}

func (o *outbox) sample(sample record.Sample) {
	o.add(func(r *Report) { r.Samples = append(r.Samples, sample) })
}

func (o *outbox) notice(text string) {
	o.add(func(r *Report) { r.Notices = append(r.Notices, text) })
}

// flaw reports the first flaw with each advice. What fails once tends to fail in every slot.
func (o *outbox) flaw(cause, advice string) {
	o.add(func(r *Report) {
		if !o.flawed[advice] {
			o.flawed[advice] = true
			r.Flaws = append(r.Flaws, record.Flaw{Cause: cause, Advice: advice})
		}
	})
}

// deliver hands news to report until stop is closed, and then what is left.
func (o *outbox) deliver(stop <-chan struct{}, report func(Report)) {
	for {
		select {
		case <-o.filled:
			time.Sleep(gatherTime)
			o.flush(report)
		case <-stop:
			o.flush(report)
			return
		}
	}
}

func (o *outbox) flush(report func(Report)) {
	o.mu.Lock()
	next := o.next
	o.next = Report{}
	o.mu.Unlock()
	report(next)
}

// signal wakes the reader of a channel with room for one, without waiting.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
