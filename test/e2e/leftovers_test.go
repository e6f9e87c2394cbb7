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
	"github.com/phoenix-testbed/testbed/test/harness"
)

// Other tests use the machine at the same time, so leftovers are looked for by a run's own ID.

// trio has three linked satellites and the mission centre: few enough for Docker to start quickly.
const trio = `
name: trio
duration: 1h
constellation: {shells: [{pattern: delta, planes: 1, per_plane: 3, altitude: 1200km, inclination: 50}]}
links: {isl: {through_earth: true}}
`

// stateIfAny reads a run's state folder. The ID is empty if there is none.
func stateIfAny(u *harness.User, name string) (info statedir.Info) {
	text, _ := os.ReadFile(filepath.Join(u.StateDir, name+".run", "run.json"))
	_ = json.Unmarshal(text, &info)
	return info
}

// stateOf insists on an ID, without which a search for leftovers would find nothing and pass.
func stateOf(u *harness.User, name string) statedir.Info {
	u.T.Helper()
	info := stateIfAny(u, name)
	if info.ID == "" {
		u.T.Fatalf("the run %s has no state in %s", name, u.StateDir)
	}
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
