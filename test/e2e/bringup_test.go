//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

func TestAFailedStepOfBringUpIsAnError(t *testing.T) {
	testenv.Root(t)
	u := harness.New(t)
	file := u.Write("trio.yaml", trio+"nodes: [{match: sat-0-1, device: tb-missing}]\n")
	if up := u.Try("up", file, "--runtime", "native", "--detach"); up.Code == 0 || !strings.Contains(up.Stderr, "tb-missing") {
		t.Errorf("a device on an interface that does not exist: %+v", up)
	}
	expectNothingLeft(t, u, "native", statedir.Info{Name: "trio"})
}

func TestLimitsAreCheckedBeforeAnythingIsMade(t *testing.T) {
	testenv.Root(t)
	u := harness.New(t)
	up := u.Command(t.Context(), "up", "small", "--runtime", "native", "--duration", "1s", "--out", "out")
	up.Path = testenv.Program(t, "prlimit")
	up.Args = append([]string{up.Path, "--nofile=64"}, up.Args...)
	if said, err := up.CombinedOutput(); err == nil || !strings.Contains(string(said), "--nofile=") {
		t.Errorf("with 64 open files: %v\n%s", err, said)
	}
	if _, err := os.Stat(filepath.Join(u.Dir, "out")); err == nil {
		t.Error("the run had begun")
	}
}

func TestDownNeedsNoScenarioFile(t *testing.T) {
	testenv.Root(t)
	u := harness.New(t)
	file := u.Write("trio.yaml", trio)
	u.Do("up", file, "--runtime", "native", "--detach")
	run := stateOf(u, "trio")
	if err := os.Remove(file); err != nil {
		t.Fatal(err)
	}
	u.Do("down")
	expectNothingLeft(t, u, "native", run)
}
