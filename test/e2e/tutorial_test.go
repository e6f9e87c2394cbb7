//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

func TestTheTutorialsCommandsWork(t *testing.T) {
	testenv.Root(t)
	page, err := os.ReadFile(testenv.Repo("docs", "tutorial.md"))
	if err != nil {
		t.Fatal(err)
	}
	script := "set -euxo pipefail\n"
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		script += block[1]
	}
	// The user's home is new, but Go keeps its settings and caches.
	names := []string{"GOENV", "GOPATH", "GOCACHE", "GOMODCACHE"}
	values, err := exec.Command("go", append([]string{"env"}, names...)...).Output()
	if err != nil {
		t.Fatal(err)
	}
	u := harness.New(t)
	shell := exec.CommandContext(t.Context(), "bash", "-c", script)
	shell.Dir = testenv.Repo()
	shell.Env = append(os.Environ(), "HOME="+u.Dir, "XDG_CONFIG_HOME="+t.TempDir(), "TESTBED_STATE_DIR="+u.StateDir)
	// Without its settings, Git refuses a clone that belongs to someone else.
	shell.Env = append(shell.Env, "GOFLAGS="+os.Getenv("GOFLAGS")+" -buildvcs=false")
	for i, value := range strings.Split(strings.TrimSpace(string(values)), "\n") {
		shell.Env = append(shell.Env, names[i]+"="+value)
	}
	output, err := shell.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	if !regexp.MustCompile(`"transfer_s": \d`).Match(output) {
		t.Errorf("no measured transfer in\n%s", output)
	}
	if plots, _ := filepath.Glob(filepath.Join(u.Dir, "first-run", "report", "*", "*.svg")); len(plots) == 0 {
		t.Errorf("no plots after\n%s", output)
	}
}
