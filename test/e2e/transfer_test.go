//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// longRing has paths of up to 18 hops, of 4 ms each.
const longRing = `
start: 2023-03-21T00:00:00Z
duration: 1h
scheduler: local
constellation:
  shells: [{pattern: delta, planes: 1, per_plane: 36, altitude: 700km, inclination: 53}]
`

func TestSimulatedTransferTimesMatchEmulatedOnes(t *testing.T) {
	testenv.Root(t)
	u := harness.New(t)
	yaml, at := longRing+"events:\n", time.Duration(0)
	inject := func(from, to int, size string) {
		yaml += fmt.Sprintf("  - {at: %s, action: inject, from: sat-0-%d, to: sat-0-%d, size: %s, compute: 1ms}\n", at, from, to, size)
	}
	for _, hops := range []int{2, 17} {
		for _, size := range []string{"1MB", "10MB", "100MB"} {
			inject(0, hops, size)
			at += time.Duration(1000+90*hops) * time.Millisecond
		}
	}
	// These two share three links, which nearly doubles their times.
	inject(0, 4, "100MB")
	inject(1, 5, "100MB")
	file := u.Write("sizes.yaml", yaml)
	duration := (at + 4*time.Second).String()
	u.Do("simulate", file, "--duration", duration, "--out", "simulated")
	// Events that are due together may get their ids in either order.
	name := func(task record.Task) string {
		return fmt.Sprintf("%d bytes from %s to %s", task.SizeBytes, task.Source, task.Destination)
	}
	simulated := map[string]record.Task{}
	for _, task := range tasksIn(t, filepath.Join(u.Dir, "simulated")) {
		simulated[name(task)] = task
	}

	testenv.Measure(t, func() error {
		out := filepath.Join(t.TempDir(), "emulated")
		u.Do("up", file, "--duration", duration, "--runtime", "native", "--out", out)
		var misses []float64 // of the simulation and of the prediction, as shares of the measured time
		for _, task := range tasksIn(t, out) {
			if task.Status == record.Failed || task.Transfer.Known && task.Hops != simulated[name(task)].Hops {
				return fmt.Errorf("emulated: %+v\nsimulated: %+v", task, simulated[name(task)])
			}
			measured, model := task.Transfer.Value.Seconds(), simulated[name(task)].Transfer.Value.Seconds()
			t.Logf("%s: %.3f s, predicted %s, simulated %.3f", name(task), measured, task.PredictedTransfer, model)
			if task.Transfer.Known {
				misses = append(misses, math.Abs(model/measured-1), math.Abs(task.PredictedTransfer.Value.Seconds()/measured-1))
			}
		}
		if len(misses) != 16 {
			return testenv.Mistimed("the run ended after %d of 8 transfers", len(misses)/2)
		}
		slices.Sort(misses)
		if median, worst := misses[8], misses[15]; !(median <= 0.10 && worst <= 0.25) {
			return testenv.Mistimed("the model is off by %.2f", misses)
		}
		return nil
	})
}

// pause stops a process for a while.
func pause(t *testing.T, pid int, d time.Duration) {
	t.Helper()
	if err := syscall.Kill(pid, syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	time.Sleep(d)
	if err := syscall.Kill(pid, syscall.SIGCONT); err != nil {
		t.Fatal(err)
	}
}

// blameOnHost returns the flaw in which the verdict blames the host for a task's slow transfer, or "".
func blameOnHost(u *harness.User, task record.Task) string {
	for _, flaw := range harness.Ask[action.StatusAnswer](u, "status").Fidelity.Flaws {
		if strings.Contains(flaw.Cause, fmt.Sprint("stretched the transfer of task ", task.ID)) {
			return flaw.Cause
		}
	}
	return ""
}

func TestTransfersOnAHostThatStalls(t *testing.T) {
	u := harness.New(t)
	// The queue back end stalls when its process does.
	out := u.Up("native", longRing+"links: {isl: {rate: 500Mbps}}\n", "--name", "ring")
	run := stateOf(u, "ring")
	// underWay returns once a new transfer has sent its first window.
	underWay := func(size string) func() record.Task {
		return startTransfer(u, "sat-0-0", "sat-0-1", 10_000, "--to", "sat-0-8", "--size", size)
	}

	t.Run("short stalls do not end slow start", func(t *testing.T) {
		testenv.Measure(t, func() error {
			wait := underWay("100MB")
			for range 8 {
				pause(t, run.PID, 30*time.Millisecond)
				time.Sleep(40 * time.Millisecond)
			}
			task := wait()
			if !task.Transfer.Known {
				return fmt.Errorf("the payload did not arrive: %+v", task)
			}
			if task.Note != "" {
				return testenv.Mistimed("%s: %s s for %s", task.Note, task.Transfer, task.PredictedTransfer)
			}
			return nil
		})
	})

	t.Run("cubic takes over once the path is full", func(t *testing.T) {
		testenv.Program(t, "ss")
		defer underWay("200MB")()
		testenv.Eventually(t, "a paced Cubic connection", func() bool {
			sockets := u.Do("exec", "sat-0-0", "--", "ss", "-Htin", "dport", "=", ":7400")
			if sockets == "" {
				t.Fatal("the transfer ended under Reno")
			}
			return strings.Contains(sockets, "cubic") && strings.Contains(sockets, "pacing_rate")
		})
	})

	t.Run("a lossy link is not blamed on the host", func(t *testing.T) {
		u.Do("shape", "sat-0-7", "sat-0-8", "--loss", "5%", "--one-way")
		defer u.Do("shape", "sat-0-7", "sat-0-8", "--reset")
		testenv.Measure(t, func() error {
			task := finishedTask(u, "--from", "sat-0-0", "--to", "sat-0-8", "--size", "300kB", "--compute", "1ms")
			if task.Note == "" {
				return testenv.Mistimed("the losses cost too little time to call for a cause: %+v", task)
			}
			testenv.Eventually(t, "its cause", func() bool {
				events, _ := os.ReadFile(filepath.Join(out, "events.jsonl"))
				return strings.Contains(string(events), fmt.Sprintf("task %d had a slow transfer", task.ID))
			})
			switch blame := blameOnHost(u, task); {
			case strings.Contains(blame, "stood still"):
				return testenv.Mistimed("%s", blame)
			case blame != "":
				return errors.New(blame)
			}
			return nil
		})
	})

	t.Run("a stopped sender counts against the verdict", func(t *testing.T) {
		wait := underWay("200MB")
		pause(t, agentOf(t, run, "sat-0-0"), 3*time.Second)
		task := wait()
		if !strings.HasPrefix(task.Note, "slow transfer") {
			t.Fatalf("%+v", task)
		}
		testenv.Eventually(t, "the verdict to name the task", func() bool { return blameOnHost(u, task) != "" })
	})
}
