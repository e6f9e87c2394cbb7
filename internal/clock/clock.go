// Package clock converts between wall time and scenario time, and waits.
package clock

import (
	"context"
	"time"
)

// Clock maps wall time to scenario time. It is a value, and safe to share.
//
// With a dilation of d, one second of the scenario lasts d seconds on the wall.
type Clock struct {
	epoch    time.Time
	dilation float64
}

// New returns a clock that reads 0 at epoch, and is negative before it.
// A dilation of 0 means 1.
func New(epoch time.Time, dilation float64) Clock {
	// An epoch from another process has no monotonic reading. Give it one, so
	// that a step of the system's time does not move the scenario's.
	now := time.Now()
	return Clock{epoch: now.Add(epoch.Sub(now)), dilation: dilation}
}

// Epoch returns the wall time of scenario time 0.
func (c Clock) Epoch() time.Time { return c.epoch }

// Dilation returns how many wall seconds one scenario second lasts.
func (c Clock) Dilation() float64 {
	if c.dilation == 0 {
		return 1
	}
	return c.dilation
}

// Now returns the present scenario time.
func (c Clock) Now() time.Duration { return c.At(time.Now()) }

// At returns the scenario time at a wall time.
func (c Clock) At(wall time.Time) time.Duration { return c.Scenario(wall.Sub(c.epoch)) }

// When returns the wall time at a scenario time.
func (c Clock) When(at time.Duration) time.Time { return c.epoch.Add(c.Wall(at)) }

// Wall returns how long a span of scenario time lasts on the wall.
func (c Clock) Wall(span time.Duration) time.Duration {
	return time.Duration(float64(span) * c.Dilation())
}

// Scenario returns how much scenario time passes in a span of wall time.
func (c Clock) Scenario(wall time.Duration) time.Duration {
	return time.Duration(float64(wall) / c.Dilation())
}

// SleepUntil waits for a scenario time. It returns ctx's error if ctx has ended.
func (c Clock) SleepUntil(ctx context.Context, at time.Duration) error {
	Sleep(ctx, time.Until(c.When(at)))
	return ctx.Err()
}
