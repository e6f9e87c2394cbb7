package testenv

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// fakeTest notes a skip or a failure, and does not pass it on to the real test.
type fakeTest struct {
	testing.TB
	outcome string
}

func (f *fakeTest) Skip(...any)           { f.outcome = "skipped"; runtime.Goexit() }
func (f *fakeTest) Fatalf(string, ...any) { f.outcome = "failed"; runtime.Goexit() }

// outcomeOf runs test, and returns "passed", "skipped" or "failed".
func outcomeOf(t *testing.T, test func(testing.TB)) string {
	fake := &fakeTest{TB: t, outcome: "passed"}
	var running sync.WaitGroup
	running.Go(func() { test(fake) })
	running.Wait()
	return fake.outcome
}

func TestMeasureRetriesOnlyAReadingOfTheClock(t *testing.T) {
	late, wrong := Mistimed("%d ms late", 3), errors.New("a wrong route")
	for name, c := range map[string]struct {
		results []error // of each call that Measure should make
		outcome string
	}{
		"right at once":          {[]error{nil}, "passed"},
		"late four times":        {[]error{late, late, late, late, nil}, "passed"},
		"late five times":        {[]error{late, late, late, late, late}, "failed"},
		"wrong":                  {[]error{wrong}, "failed"},
		"late, then wrong":       {[]error{late, wrong}, "failed"},
		"late, wrapped":          {[]error{fmt.Errorf("ping: %w", late), nil}, "passed"},
		"late twice in one call": {[]error{errors.Join(late, late), nil}, "passed"},
		"late and wrong":         {[]error{fmt.Errorf("ping: %w", errors.Join(late, wrong))}, "failed"},
		"a timeout, marked":      {[]error{Mistimed("ping: %w", errors.New("timeout")), nil}, "passed"},
	} {
		synctest.Test(t, func(t *testing.T) {
			calls := 0
			outcome := outcomeOf(t, func(t testing.TB) {
				Measure(t, func() error {
					if calls++; calls > len(c.results) {
						return nil
					}
					return c.results[calls-1]
				})
			})
			if outcome != c.outcome || calls != len(c.results) {
				t.Errorf("%s: %s after %d calls, want %s after %d", name, outcome, calls, c.outcome, len(c.results))
			}
		})
	}
}

func TestEventuallyWaitsForAMinute(t *testing.T) {
	for wait, want := range map[time.Duration]string{59 * time.Second: "passed", 61 * time.Second: "failed"} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			got := outcomeOf(t, func(t testing.TB) {
				Eventually(t, "the time to pass", func() bool { return time.Since(start) >= wait })
			})
			if got != want {
				t.Errorf("a wait of %v %s, want %s", wait, got, want)
			}
		})
	}
}
