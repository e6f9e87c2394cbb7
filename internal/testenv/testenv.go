// Package testenv tells tests what the machine offers. A test that lacks
// something skips and says why, except in CI, where it fails.
package testenv

import (
	"os"
	"path/filepath"
	"runtime"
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
	deadline := time.Now().Add(time.Minute)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("waited a minute for %s", what)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// Measure passes if one of five measurements is within its tolerance. A busy
// machine spoils single measurements, while a wrong model spoils them all.
func Measure(t testing.TB, measure func() error) {
	t.Helper()
	var err error
	for attempt := range 5 {
		time.Sleep(time.Duration(attempt) * time.Second)
		if err = measure(); err == nil {
			return
		}
		t.Logf("measurement %d: %v", attempt+1, err)
	}
	t.Fatal(err)
}
