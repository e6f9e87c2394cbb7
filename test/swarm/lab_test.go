//go:build linux

// Package swarm_test runs the testbed command across Docker engines that
// scripts/swarm-lab starts in namespaces of this machine.
package swarm_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// ring is nearly equatorial, so its distances hardly change, and two runs can be
// compared at different moments. Its first and last plane are on different hosts.
const ring = `
name: ring
start: 2023-12-22T04:00:00Z
duration: 1h
constellation:
  shells: [{pattern: delta, planes: 4, per_plane: 5, altitude: 2500km, inclination: 0.1, phasing: 0}]
ground_stations:
  min_elevation: 5
  sites: [{name: kourou, lat: 5, lon: -53}]
links: {isl: {rate: 8Mbps, through_earth: true}}
`

const near, far = "sat-0-0", "sat-2-0"

// lab is a Swarm, and a user on its manager.
type lab struct {
	*harness.User
	dir  string
	said string // the last script's stderr
}

func newLab(t testing.TB, hosts int) *lab {
	testenv.Root(t)
	testenv.Programs(t, "dockerd", "docker", "ip", "nsenter", "ps", "unshare")
	// A socket's path must be short, and that of t.TempDir is not.
	dir, err := os.MkdirTemp("/tmp", "lab")
	if err != nil {
		t.Fatal(err)
	}
	l := &lab{dir: filepath.Join(dir, "lab")}
	// Registered first, this runs after the user's own `down`.
	t.Cleanup(func() {
		if _, err := l.tryScript("down"); err != nil {
			t.Error(err)
		}
		os.Remove(dir)
	})
	l.User = harness.New(t)
	l.script("up", strconv.Itoa(hosts))
	return l
}

// tryScript runs scripts/swarm-lab, and returns its stdout.
func (l *lab) tryScript(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	var stdout, stderr bytes.Buffer
	command := exec.CommandContext(ctx, testenv.Repo("scripts", "swarm-lab"), args...)
	command.Env = append(os.Environ(), "SWARM_LAB="+l.dir, "SWARM_LAB_SECONDS=1800", "TESTBED_STATE_DIR="+l.StateDir)
	command.Stdout, command.Stderr, command.WaitDelay = &stdout, &stderr, 10*time.Second
	err := command.Run()
	if l.said = stderr.String(); err != nil {
		return "", fmt.Errorf("swarm-lab %q: %w\n%s", args, err, &stderr)
	}
	return strings.TrimSpace(stdout.String()), nil
}

// script is tryScript for a step that must succeed.
func (l *lab) script(args ...string) string {
	l.T.Helper()
	out, err := l.tryScript(args...)
	if err != nil {
		l.T.Fatal(err)
	}
	return out
}

// up runs `testbed up --swarm` on the manager, and returns the result folder.
func (l *lab) up(scenario string, flags ...string) (string, error) {
	out := filepath.Join(l.T.TempDir(), "out")
	_, err := l.tryScript(append([]string{"run", l.Binary, "up", scenario, "--swarm", "--out", out}, flags...)...)
	return out, err
}

func (l *lab) mustUp(scenario string, flags ...string) string {
	l.T.Helper()
	out, err := l.up(scenario, flags...)
	if err != nil {
		l.T.Fatal(err)
	}
	return out
}

func (l *lab) awaitNoWorker(host string) {
	l.T.Helper()
	testenv.Eventually(l.T, "the worker on host "+host+" to end", func() bool { return l.script("docker", host, "ps", "--quiet") == "" })
}

// containers returns the nodes that are containers on a host, running or not.
func (l *lab) containers(host string) string {
	return l.script("docker", host, "ps", "--all", "--filter", "label=testbed.node", "--format", `{{.Label "testbed.node"}}`)
}

func (l *lab) checkNothingLeft() {
	l.T.Helper()
	for _, kind := range []string{"service", "secret"} {
		if left := l.script("docker", "1", kind, "ls", "--quiet"); left != "" {
			l.T.Errorf("a %s is left: %s", kind, left)
		}
	}
	for _, host := range []string{"1", "2"} {
		l.awaitNoWorker(host)
		testenv.Eventually(l.T, "the nodes' containers on host "+host+" to go", func() bool { return l.containers(host) == "" })
	}
}

// rttMs is infinite if no echo came back.
func rttMs(u *harness.User) float64 {
	if rtt := harness.Ask[action.PingAnswer](u, "ping", near, far, "--interval", "20ms").RTTMs; rtt != nil {
		return *rtt
	}
	return math.Inf(1)
}

func offload(u *harness.User, size string) record.Task {
	u.T.Helper()
	task := harness.Ask[record.Task](u, "inject", "--from", near, "--to", far, "--size", size, "--compute", "10ms", "--wait")
	if task.Status != record.OnTime || task.Hops < 2 || !task.Transfer.Known {
		u.T.Fatalf("the offload ended as %+v", task)
	}
	return task
}
