//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// Other tests use the machine at the same time, so all here goes by a run's own ID.

// trio has three linked satellites and the mission centre: few enough for Docker to start quickly.
const trio = `
name: trio
duration: 1h
constellation: {shells: [{pattern: delta, planes: 1, per_plane: 3, altitude: 1200km, inclination: 50}]}
links: {isl: {through_earth: true}}
`

// stateOf reads a run's state folder. The ID is empty if there is none.
func stateOf(u *harness.User, name string) (info statedir.Info) {
	text, _ := os.ReadFile(filepath.Join(u.StateDir, name+".run", "run.json"))
	_ = json.Unmarshal(text, &info)
	return info
}

func dockerSays(t *testing.T, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.Command("docker", args...)
	command.Stderr = &stderr
	out, err := command.Output()
	if err != nil {
		t.Fatalf("docker %q: %v\n%s", args, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// agentsOf returns the host's PID of each of a run's agents, by node.
func agentsOf(id string) map[string]int {
	agents := map[string]int{}
	files, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, file := range files {
		text, _ := os.ReadFile(file)
		args := strings.Split(string(text), "\x00")
		if at := slices.Index(args, "--testbed-run="+id); at > 0 {
			agents[args[at-1]], _ = strconv.Atoi(filepath.Base(filepath.Dir(file)))
		}
	}
	return agents
}

func cgroupsOf(id string) (found []string) {
	_ = filepath.WalkDir("/sys/fs/cgroup", func(path string, entry os.DirEntry, err error) error {
		if err == nil && strings.HasPrefix(entry.Name(), "testbed-"+id) {
			found = append(found, path)
		}
		return nil
	})
	return found
}

// expectNothingLeft looks for a run's processes, cgroups, containers and state.
// Links and routes exist only in the processes' namespaces.
func expectNothingLeft(t *testing.T, u *harness.User, runtime string, run statedir.Info) {
	t.Helper()
	left, _ := filepath.Glob(filepath.Join(u.StateDir, run.Name+".run"))
	if run.ID != "" {
		left = append(left, cgroupsOf(run.ID)...)
		for node, pid := range agentsOf(run.ID) {
			left = append(left, fmt.Sprintf("process %d of %s", pid, node))
		}
		if runtime == "docker" {
			left = append(left, strings.Fields(dockerSays(t, "ps", "--all", "--quiet", "--filter", "label="+statedir.Label+"="+run.ID))...)
		}
	}
	if len(left) > 0 {
		t.Errorf("run %s left %q", run.ID, left)
	}
}

// foregroundUp is a `testbed up` that has been started.
type foregroundUp struct {
	*exec.Cmd
	output bytes.Buffer // to be read after wait
	ended  chan struct{}
}

func startUp(t *testing.T, command *exec.Cmd) *foregroundUp {
	t.Helper()
	up := &foregroundUp{Cmd: command, ended: make(chan struct{})}
	command.Stdout, command.Stderr = &up.output, &up.output
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(up.ended)
		_ = command.Wait()
	}()
	t.Cleanup(func() {
		_ = command.Process.Kill()
		<-up.ended
	})
	return up
}

func (up *foregroundUp) hasEnded() bool {
	select {
	case <-up.ended:
		return true
	default:
		return false
	}
}

// wait returns the exit code.
func (up *foregroundUp) wait(t *testing.T) int {
	t.Helper()
	testenv.Eventually(t, "up to end", up.hasEnded)
	return up.ProcessState.ExitCode()
}

func (up *foregroundUp) awaitRunning(t *testing.T, u *harness.User) {
	t.Helper()
	testenv.Eventually(t, "the run to be ready", func() bool {
		if up.hasEnded() {
			t.Fatalf("up ended early:\n%s", &up.output)
		}
		return strings.Contains(u.Try("status", "--json").Stdout, `"state": "running"`)
	})
}
