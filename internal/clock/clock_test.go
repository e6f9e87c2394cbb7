package clock

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestDilationSlowsScenarioTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		c := New(start.Add(time.Second), 4)
		if got := c.Now(); got != -250*time.Millisecond {
			t.Errorf("a wall second before the epoch it reads %v", got)
		}
		if err := c.SleepUntil(t.Context(), 2*time.Second); err != nil {
			t.Fatal(err)
		}
		if wall, now := time.Since(start), c.Now(); wall != 9*time.Second || now != 2*time.Second {
			t.Errorf("woke after %v on the wall, at %v", wall, now)
		}
	})
}

func TestSleepEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := New(time.Now(), 0).SleepUntil(ctx, time.Hour); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
