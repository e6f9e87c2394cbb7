package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// shortTempDir returns a folder whose path, unlike that of t.TempDir, is short enough to hold a Unix socket.
func shortTempDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "e2e")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// inBackground starts a command, and returns a function that waits for it. The end of the test stops it.
func inBackground(u *harness.User, args ...string) func() harness.Outcome {
	var stdout, stderr strings.Builder
	command := u.Command(u.T.Context(), args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	if err := command.Start(); err != nil {
		u.T.Fatal(err)
	}
	wait := sync.OnceValue(func() harness.Outcome {
		_ = command.Wait() // the exit code tells
		return harness.Outcome{Stdout: stdout.String(), Stderr: stderr.String(), Code: command.ProcessState.ExitCode()}
	})
	u.T.Cleanup(func() { wait() })
	return wait
}

// startTask injects a task, and returns a function that waits for its row.
func startTask(u *harness.User, flags ...string) func() record.Task {
	wait := inBackground(u, append([]string{"inject", "--wait", "--json"}, flags...)...)
	return func() (row record.Task) {
		u.T.Helper()
		outcome := wait()
		if err := json.Unmarshal([]byte(outcome.Stdout), &row); err != nil {
			u.T.Fatalf("inject %q: %v: %+v", flags, err, outcome)
		}
		return row
	}
}

// startTransfer is startTask, but returns only once the source has sent some bytes to the first hop.
func startTransfer(u *harness.User, from, firstHop string, bytes uint64, flags ...string) func() record.Task {
	u.T.Helper()
	before := bytesSentOn(u, from, firstHop)
	wait := startTask(u, append(flags, "--from", from, "--compute", "1ms")...)
	testenv.Eventually(u.T, "the payload to flow", func() bool { return bytesSentOn(u, from, firstHop) > before+bytes })
	return wait
}

// finishedTask injects a task, and returns its row once it has been processed.
func finishedTask(u *harness.User, flags ...string) record.Task {
	u.T.Helper()
	row := startTask(u, flags...)()
	if !row.Finished.Known {
		u.T.Fatalf("inject %q: %+v", flags, row)
	}
	return row
}

// tasksIn reads the tasks of a results folder.
func tasksIn(t *testing.T, dir string) (tasks []record.Task) {
	t.Helper()
	folder, err := results.Open(dir)
	if err == nil {
		err = folder.Tasks(func(task record.Task) { tasks = append(tasks, task) })
	}
	if err != nil {
		t.Fatal(err)
	}
	return tasks
}

func bytesSentOn(u *harness.User, from, to string) uint64 {
	u.T.Helper()
	for _, neighbor := range harness.Ask[action.NodeAnswer](u, "node", from).Neighbors {
		if neighbor.Name == to {
			return neighbor.TxBytes
		}
	}
	u.T.Fatalf("%s has no link to %s", from, to)
	return 0
}

// loggedEvents reads the events that a run has written so far.
func loggedEvents(t *testing.T, out string) (events []record.Event) {
	t.Helper()
	file, err := os.Open(filepath.Join(out, "events.jsonl"))
	if err != nil {
		return nil
	}
	defer file.Close()
	for decoder := json.NewDecoder(file); ; {
		var event record.Event
		if decoder.Decode(&event) != nil {
			return events
		}
		events = append(events, event)
	}
}

// echoReturns sends one ping.
func echoReturns(u *harness.User, from, to string) bool {
	u.T.Helper()
	return harness.Ask[action.PingAnswer](u, "ping", from, to, "--count", "1").Received == 1
}

// checkPing compares testbed ping with the delays that testbed path gives, and returns their sum.
// The median may be longer than that by the share slack, plus half a millisecond.
func checkPing(u *harness.User, from, to string, slack float64) (modelMs float64) {
	u.T.Helper()
	modelMs = harness.Ask[action.PathAnswer](u, "path", from, to).DelayMs + harness.Ask[action.PathAnswer](u, "path", to, from).DelayMs
	testenv.Measure(u.T, func() error {
		ping := harness.Ask[action.PingAnswer](u, "ping", from, to, "--count", "9", "--interval", "50ms")
		text, _ := json.Marshal(ping)
		switch {
		case ping.ExpectedRTTMs == nil || math.Abs(*ping.ExpectedRTTMs-modelMs) > 0.01:
			return fmt.Errorf("path gives %.3f ms, and ping expects otherwise: %s", modelMs, text)
		case ping.Received > 0 && *ping.MaxRTTMs < 0.95*modelMs:
			return fmt.Errorf("every echo was faster than the path allows: %s", text)
		case ping.Received != 9:
			return testenv.Mistimed("echoes were still missing at the timeout: %s", text)
		case *ping.RTTMs < 0.95*modelMs || *ping.RTTMs > (1+slack)*modelMs+0.5:
			return testenv.Mistimed("the median is off: %s", text)
		}
		return nil
	})
	return modelMs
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
