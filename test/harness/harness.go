// Package harness drives the real testbed binary as a user would.
package harness

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

var binary string

// Main is a TestMain. It builds the commands once, unless TESTBED_BINARY names a build.
func Main(m *testing.M) int {
	if binary = os.Getenv("TESTBED_BINARY"); binary != "" {
		return m.Run()
	}
	dir, err := os.MkdirTemp("", "testbed-bin-")
	if err == nil {
		defer os.RemoveAll(dir)
		build := exec.Command(testenv.Repo("scripts", "build"), dir)
		build.Stderr = os.Stderr
		err = errors.Join(os.Chmod(dir, 0o755), build.Run()) // some tests run the binary as another user
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "build testbed:", err)
		return 1
	}
	binary = filepath.Join(dir, "testbed")
	return m.Run()
}

// Binary returns the path of the binary under test.
func Binary() string { return binary }

// User is someone at a shell, with a working folder and a state folder of their own.
type User struct {
	T        testing.TB
	Binary   string // default: the one under test
	Dir      string
	StateDir string
	Env      []string // added to the environment of each command
}

// New returns a user whose runs are all taken down when the test ends.
func New(t testing.TB) *User {
	t.Helper()
	return NewWith(t, binary)
}

// NewWith is New with another build of the command.
func NewWith(t testing.TB, binary string) *User {
	t.Helper()
	u := &User{T: t, Binary: binary, Dir: t.TempDir(), StateDir: t.TempDir()}
	t.Cleanup(func() {
		if down := u.Try("down", "--all"); down.Code != 0 {
			t.Errorf("down --all: %s", down.Stderr)
		}
	})
	return u
}

// Outcome is what a command printed and returned.
type Outcome struct {
	Stdout, Stderr string
	Code           int
}

// Command returns a testbed command that has not been started.
func (u *User) Command(ctx context.Context, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, cmp.Or(u.Binary, binary), args...)
	command.Dir = u.Dir
	command.Env = append(append(os.Environ(), "TESTBED_STATE_DIR="+u.StateDir), u.Env...)
	command.WaitDelay = 10 * time.Second
	return command
}

// Try runs a command that may fail. It is safe in any goroutine.
func (u *User) Try(args ...string) Outcome {
	ctx, cancel := context.WithTimeout(context.Background(), 15*time.Minute)
	defer cancel()
	var stdout, stderr bytes.Buffer
	command := u.Command(ctx, args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	if err := command.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		return Outcome{Stderr: stderr.String() + err.Error(), Code: -1}
	}
	return Outcome{Stdout: stdout.String(), Stderr: stderr.String(), Code: command.ProcessState.ExitCode()}
}

// Do runs a command that must succeed, and returns its stdout.
func (u *User) Do(args ...string) string {
	u.T.Helper()
	outcome := u.Try(args...)
	if outcome.Code != 0 {
		u.T.Fatalf("testbed %q: exit %d\n%s%s", args, outcome.Code, outcome.Stdout, outcome.Stderr)
	}
	return outcome.Stdout
}

// Ask runs a command with --json and decodes its answer.
func Ask[T any](u *User, args ...string) T {
	u.T.Helper()
	var answer T
	text := u.Do(append(args, "--json")...)
	if err := json.Unmarshal([]byte(text), &answer); err != nil {
		u.T.Fatalf("testbed %q: %v in\n%s", args, err, text)
	}
	return answer
}

// Write saves a file in the user's folder and returns its path.
func (u *User) Write(name, text string) string {
	u.T.Helper()
	path := filepath.Join(u.Dir, name)
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		u.T.Fatal(err)
	}
	return path
}

// Up starts a scenario, given as YAML, in the background on a runtime, and
// returns its result folder once the network is ready.
func (u *User) Up(runtime, yaml string, flags ...string) string {
	u.T.Helper()
	testenv.Root(u.T)
	if runtime == "docker" {
		testenv.Docker(u.T)
	}
	name := fmt.Sprint("run", rand.Uint32())
	file, out := u.Write(name+".yaml", yaml), filepath.Join(u.Dir, name)
	u.Do(append([]string{"up", file, "--runtime", runtime, "--out", out, "--detach"}, flags...)...)
	return out
}
