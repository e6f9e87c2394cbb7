// Package testenv tells tests what the machine offers. A test that lacks
// something skips and says why, except in CI, where it fails.
package testenv

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

// Lacking ends a test that cannot run on this machine.
func Lacking(t testing.TB, format string, args ...any) {
	t.Helper()
	reason := fmt.Sprintf(format, args...)
	if os.Getenv("CI") != "" {
		t.Fatalf("CI must run this test, but it %s", reason)
	}
	t.Skip(reason)
}

// Root ends the test unless it runs as root on Linux.
func Root(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		Lacking(t, "needs root on Linux")
	}
}

// Program returns the path of an installed program.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Lacking(t, "needs %s on the PATH", name)
	}
	return path
}

// Docker ends the test unless it runs as root and a Docker engine answers.
func Docker(t testing.TB) {
	t.Helper()
	Root(t)
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := exec.CommandContext(ctx, Program(t, "docker"), "version").Run(); err != nil {
		Lacking(t, "needs a Docker engine: %v", err)
	}
}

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
		t.Skipf("needs public sample data: %v", err)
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
