package clock

import (
	"context"
	"iter"
	"time"
)

// Sleep waits for a span of wall time, and reports whether ctx outlasted it.
func Sleep(ctx context.Context, wall time.Duration) bool {
	select {
	case <-time.After(wall):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Every yields 1, 2, 3 and so on, one at the end of each interval of wall time, until ctx ends.
func Every(ctx context.Context, interval time.Duration) iter.Seq[int] {
	return func(yield func(int) bool) {
		for count, ticks := 1, time.Tick(interval); ; count++ {
			select {
			case <-ticks:
			case <-ctx.Done():
			}
			if ctx.Err() != nil || !yield(count) {
				return
			}
		}
	}
}

// Signal wakes all who wait for the next change of something. That thing's mutex guards it.
type Signal struct{ next chan struct{} }

// Next returns a channel that the next Raise closes.
func (s *Signal) Next() <-chan struct{} {
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

// Raise wakes those who wait now.
func (s *Signal) Raise() {
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}
