// Package testenv tells tests what the machine offers. A test that lacks
// something skips and says why, except in CI, where it fails.
package testenv

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"
)

// Repo returns a path below the root of the repository.
func Repo(parts ...string) string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(append([]string{filepath.Dir(file), "..", ".."}, parts...)...)
}

// Shared returns a path below the folder of public sample data, which is not
// part of the repository. The test skips without it, in CI too.
func Shared(t testing.TB, parts ...string) string {
	t.Helper()
	path := Repo(append([]string{"..", "shared", "data"}, parts...)...)
	if _, err := os.Stat(path); err != nil {
		skip(t, need{what: "needs the public sample files in ../shared/data"})
	}
	return path
}

// Eventually waits up to a minute for done to return true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited a minute for %s", what)
		}
	}
}

// mistimed is a complaint that a busy machine may have caused.
type mistimed struct{ error }

// Mistimed reports a reading of the clock that is out of bounds, for Measure to take again.
func Mistimed(format string, args ...any) error { return mistimed{fmt.Errorf(format, args...)} }

// Measure calls measure up to five times while it returns Mistimed: a busy machine
// spoils some readings, and a wrong model all. Any other error fails the test at once.
// Check what is not timed first, so that a spoilt reading cannot hide it.
func Measure(t testing.TB, measure func() error) {
	t.Helper()
	for attempt := 1; ; attempt++ {
		err := measure()
		if err == nil {
			return
		}
		if hasUntimed(err) || attempt == 5 {
			t.Fatalf("measurement %d: %v", attempt, err)
		}
		t.Logf("measurement %d: %v", attempt, err)
		time.Sleep(time.Duration(attempt) * time.Second)
	}
}

// hasUntimed reports whether any of the errors wrapped or joined in err is not Mistimed.
func hasUntimed(err error) bool {
	switch err := err.(type) { //nolint:errorlint // errors.As stops at the first match
	case interface{ Unwrap() []error }:
		return slices.ContainsFunc(err.Unwrap(), hasUntimed)
	case interface{ Unwrap() error }:
		return hasUntimed(err.Unwrap())
	}
	return !errors.As(err, new(mistimed))
}
