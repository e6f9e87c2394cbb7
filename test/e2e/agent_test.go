//go:build linux

package e2e

import (
	"crypto/sha256"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// agentRing is one plane of eight satellites, each in sight of its two neighbours.
const agentRing = `
start: 2023-03-21T00:00:00Z
duration: 1h
constellation:
  shells: [{pattern: delta, planes: 1, per_plane: 8, altitude: 2000km, inclination: 10}]
`

func TestSmallShowsAllFourDecisions(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	u := harness.New(t)
	testenv.Measure(t, func() error {
		out := filepath.Join(t.TempDir(), "out")
		u.Do("up", "small", "--runtime", "native", "--duration", "15s", "--out", out)
		seen := map[record.Decision]bool{}
		for _, task := range tasksIn(t, out) {
			sent := task.Decision == record.Ground || task.Decision == record.Peer
			seen[task.Decision] = seen[task.Decision] || !sent || task.Transfer.Value > 0
		}
		if !seen[record.Ground] || !seen[record.Local] || !seen[record.Deferred] || !seen[record.Peer] {
			// On a stalled machine queries time out, and their tasks stay where they are.
			return testenv.Mistimed("the decisions that were carried out are %v", seen)
		}
		return nil
	})
}

func TestATransferOutlivesAFailedSatelliteAndABrokenLink(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	u := harness.New(t)
	u.Up("native", `
duration: 1h
constellation:
  shells: [{pattern: delta, planes: 6, per_plane: 8, altitude: 2000km, inclination: 30}]
links: {isl: {rate: 20Mbps}}
scheduler: local
`)
	const size = 4_000_000
	// If a payload has all arrived by the time of the test's next step, the attempt shows nothing and is repeated.
	begin := func(from, via, to string) func() record.Task {
		return startTransfer(u, from, via, size/4, "--to", to, "--size", fmt.Sprint(size, "B"), "--deadline", "10m")
	}

	testenv.Measure(t, func() error {
		wait := begin("sat-0-0", "sat-0-1", "sat-0-2")
		u.Do("fail", "sat-0-1")
		defer u.Do("recover", "sat-0-1")
		failedAt := harness.Ask[action.StatusAnswer](u, "status").TimeS
		row := wait()
		if row.Status != record.OnTime {
			t.Fatalf("after a failure in mid-path: %+v", row)
		}
		if row.ComputeStart.Value.Seconds() <= failedAt {
			return testenv.Mistimed("the payload arrived before the failure at %v s: %+v", failedAt, row)
		}
		return nil
	})

	testenv.Measure(t, func() error {
		before := bytesSentOn(u, "sat-3-0", "sat-3-1")
		wait := begin("sat-3-0", "sat-3-1", "sat-3-1")
		// Routes stay on a link that loses everything, so the connection must break.
		u.Do("shape", "sat-3-0", "sat-3-1", "--loss", "100%")
		for began, state := time.Now(), ""; time.Since(began) < 15*time.Second && !strings.Contains(state, ":1CE8 02 "); time.Sleep(200 * time.Millisecond) {
			state = u.Do("exec", "sat-3-0", "--", "cat", "/proc/net/tcp") // until SYN-SENT to port 7400
		}
		u.Do("shape", "sat-3-0", "sat-3-1", "--reset")
		row := wait()
		if row.Status != record.OnTime {
			t.Fatalf("after a broken link: %+v", row)
		}
		if sent := bytesSentOn(u, "sat-3-0", "sat-3-1") - before; sent < size {
			return fmt.Errorf("the link carried only %d bytes: %+v", sent, row)
		}
		if row.Retries == 0 {
			return testenv.Mistimed("the payload arrived before the connection broke: %+v", row)
		}
		return nil
	})
}

func TestAFileIsProcessedByARealCommand(t *testing.T) {
	testenv.Root(t)
	testenv.Program(t, "sha256sum")
	t.Parallel()
	u := harness.New(t)
	u.Up("native", agentRing+`
scheduler: local
workloads: [{name: count, region: world, interval: 1s, size: 12345B, compute: 1h, deadline: 2h, command: [wc, -c]}]
`)
	content := make([]byte, 700_001)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	row := finishedTask(u, "--from", "sat-0-0", "--to", "sat-0-2", "--file", u.Write("image.raw", string(content)),
		"--command", "sh", "--command", "-c", "--command", "sleep 0.3; sha256sum")
	if took := row.Finished.Value - row.ComputeStart.Value; took < 300*time.Millisecond || row.SizeBytes != int64(len(content)) || row.Hops != 2 {
		t.Errorf("processing took %v: %+v", took, row)
	}
	delivered := func() string {
		return u.Try("exec", "sat-0-0", "--", "sh", "-c", "cat /tmp/testbed-results/*").Stdout
	}
	testenv.Eventually(t, "the file's hash at its source", func() bool { return strings.Contains(delivered(), fmt.Sprintf("%x", sha256.Sum256(content))) })
	testenv.Eventually(t, "a result of the workload", func() bool { return strings.Contains(delivered(), "12345\n") })
}

func TestThePythonSchedulerDecides(t *testing.T) {
	testenv.Root(t)
	testenv.Program(t, "/usr/bin/python3")
	t.Parallel()
	u := harness.New(t)
	u.Do("up", testenv.Repo("examples", "scheduler.yaml"), "--runtime", "native", "--duration", "1h", "--detach")
	// At the start sat-0-0 has the Sun overhead, and sat-0-3 has just entered the shadow.
	task := []string{"--size", "100kB", "--compute", "10ms"}
	if row := finishedTask(u, append(task, "--from", "sat-0-0")...); row.Decision != record.Local {
		t.Errorf("in sunlight: %+v", row)
	}
	testenv.Measure(t, func() error {
		row := finishedTask(u, append(task, "--from", "sat-0-3")...)
		if row.Destination == row.Source {
			return testenv.Mistimed(unanswered, row)
		}
		if row.Decision != record.Peer || !row.Sunlit {
			return fmt.Errorf("in eclipse: %+v", row)
		}
		return nil
	})
}

func TestADilatedRunAgreesWithRealTime(t *testing.T) {
	var users []*harness.User
	for _, dilation := range []string{"1", "3"} {
		u := harness.New(t)
		u.Up("native", agentRing+"links: {isl: {rate: 40Mbps}}\ndilation: "+dilation)
		users = append(users, u)
	}
	testenv.Measure(t, func() error {
		var transfers []float64
		for _, u := range users {
			transfers = append(transfers, finishedTask(u, "--from", "sat-0-0", "--to", "sat-0-1", "--size", "4MB", "--compute", "1ms").Transfer.Value.Seconds())
		}
		if slices.Min(transfers) < 0.8 {
			return fmt.Errorf("the transfers took %.3f s, but the payload alone takes 0.8 s at that rate", transfers)
		}
		if math.Abs(transfers[1]/transfers[0]-1) > 0.1 {
			return testenv.Mistimed("the transfer took %.3f s in real time and %.3f s dilated", transfers[0], transfers[1])
		}
		t.Logf("%.3f s in real time, %.3f s dilated", transfers[0], transfers[1])
		return nil
	})
}
