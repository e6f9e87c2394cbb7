//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// policyRing is one plane. For the whole run sat-0-4 is in eclipse and out of
// the station's sight, and sat-0-0 is sunlit and linked to it.
const policyRing = `
name: ring
start: 2024-03-20T12:00:00Z
duration: 5m
constellation:
  shells: [{pattern: delta, planes: 1, per_plane: 8, altitude: 2000km, inclination: 0}]
ground_stations:
  min_elevation: 5
  sites: [{name: gulf, lat: 0, lon: 5}]
`

// unanswered is the complaint about a task that should have gone to a peer. A source
// that hears no answer to its query in time keeps the task, so this is a matter of timing.
const unanswered = "the task stayed at its source: %+v"

func injectFrom(u *harness.User, source string) record.Task {
	u.T.Helper()
	return finishedTask(u, "--from", source, "--size", "100kB", "--compute", "100ms", "--deadline", "1m")
}

func TestPoliciesThatAskNoPeerDecideInsideNodes(t *testing.T) {
	t.Parallel()
	type choice struct {
		decision record.Decision
		to       string
	}
	for _, c := range []struct {
		scheduler, runtime, from string
		want                     []choice // for one task after another
	}{
		{"local", "native", "sat-0-4", []choice{{record.Local, "sat-0-4"}, {record.Local, "sat-0-4"}}},
		{"l2d2", "native", "sat-0-0", []choice{{record.Ground, "gs-gulf"}}},
		{"oec", "docker", "sat-0-4", []choice{{record.Local, "sat-0-4"}, {record.Peer, "sat-0-5"}, {record.Peer, "sat-0-6"}}},
	} {
		t.Run(c.scheduler, func(t *testing.T) {
			u := harness.New(t)
			u.Up(c.runtime, policyRing, "--set", "scheduler="+c.scheduler)
			for _, want := range c.want {
				if task := injectFrom(u, c.from); (choice{task.Decision, task.Destination}) != want {
					t.Errorf("want %v, got %+v", want, task)
				}
			}
		})
	}
}

func TestMHSPOMovesATaskOneHopFromBehindAQueue(t *testing.T) {
	t.Parallel()
	u := harness.New(t)
	u.Up("native", policyRing, "--set", "scheduler=mhspo")
	testenv.Measure(t, func() error {
		u.Do("inject", "--from", "sat-0-4", "--to", "sat-0-4", "--size", "1kB", "--compute", "20s")
		task := injectFrom(u, "sat-0-4")
		if task.Destination == task.Source {
			return testenv.Mistimed(unanswered, task)
		}
		if task.Decision != record.Peer || task.Destination != "sat-0-3" && task.Destination != "sat-0-5" {
			return fmt.Errorf("it did not go to a neighbour: %+v", task)
		}
		return nil
	})
}

func TestPhoenixPlusMovesATaskOutOfEclipse(t *testing.T) {
	testenv.Measure(t, func() error {
		u := harness.New(t)
		u.Up("native", policyRing, "--set", "scheduler=phoenix-plus")
		defer u.Do("down")
		// It chooses among the peers that answer in time, which on a busy host may all be in eclipse.
		if task := injectFrom(u, "sat-0-4"); task.Decision != record.Peer || !task.Sunlit {
			return testenv.Mistimed("it did not go to a sunlit peer: %+v", task)
		}
		return nil
	})
}

func TestExamplePolicyInAModuleOfItsOwn(t *testing.T) {
	u := harness.New(t)
	program := filepath.Join(u.Dir, "my-testbed")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", program, ".")
	build.Dir = testenv.Repo("examples", "policy")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	ring := u.Write("ring.yaml", policyRing+`
scheduler: sunny-neighbour
events: [{at: 0s, action: inject, from: sat-0-4, size: 100kB, compute: 100ms}]
`)
	run := func(args ...string) results.Summary {
		out := filepath.Join(t.TempDir(), "out")
		command := u.Command(t.Context(), append(args, ring, "--out", out)...)
		command.Path, command.Args[0] = program, program
		if output, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		summary, err := results.ReadSummary(out)
		if err != nil {
			t.Fatal(err)
		}
		return summary
	}
	handedOver := func(summary results.Summary) error {
		if summary.Decisions.Peer.Count != 1 || summary.Processed.Sunlit.Count != 1 {
			return fmt.Errorf("the task should go to a sunlit peer: %+v, %+v", summary.Decisions, summary.Processed)
		}
		return nil
	}
	if err := handedOver(run("simulate")); err != nil {
		t.Error(err)
	}
	t.Run("up", func(t *testing.T) {
		testenv.Root(t)
		seconds := 1
		testenv.Measure(t, func() error {
			seconds *= 2
			summary := run("up", "--runtime", "native", "--duration", fmt.Sprint(seconds, "s"))
			if summary.Tasks.Failed > 0 {
				return fmt.Errorf("the task failed: %+v", summary.Tasks)
			}
			// On a busy host the answer to a query comes too late, or the run ends first.
			if err := handedOver(summary); err != nil {
				return testenv.Mistimed("in %d s: %w", seconds, err)
			}
			return nil
		})
	})
}

func TestCompareAndSimulateFromTheCommandLine(t *testing.T) {
	u := harness.New(t)
	ring := u.Write("ring.yaml", policyRing+"workloads: [{preset: ship-detection, region: world, interval: 20s}]")
	rows := harness.Ask[[]results.Summary](u, "compare", ring, "--power", "30,60", "--policies", "local,oec", "--out", "cells")
	// An image takes 10 s at 30 W, and 3 s at 60 W.
	if len(rows) != 4 || rows[0].Completion.MedianS != 10 || rows[2].Completion.MedianS != 3 || rows[3].Scenario.Scheduler != "oec" {
		t.Fatalf("got %+v", rows)
	}

	// A cell's scenario.yaml repeats it.
	cell := filepath.Join(u.Dir, "cells", "4-60W-oec")
	again := harness.Ask[results.Summary](u, "simulate", filepath.Join(cell, "scenario.yaml"), "--out", "again")
	if again.Tasks.Created == 0 || again.Tasks != rows[3].Tasks || *again.Completion != *rows[3].Completion {
		t.Errorf("simulate printed %+v, and compare %+v", again, rows[3])
	}
	first, _ := os.ReadFile(filepath.Join(cell, "tasks.csv"))
	second, err := os.ReadFile(filepath.Join(u.Dir, "again", "tasks.csv"))
	if err != nil || string(first) != string(second) {
		t.Errorf("the repeated run differs (%v)", err)
	}

	for cause, args := range map[string][]string{
		"never overwritten":   {"simulate", ring, "--out", "again"},
		"testbed up":          {"simulate", ring, "--set", "scheduler=external"},
		"phenix":              {"compare", ring, "--policies", "local,phenix"},
		"both set and varied": {"compare", ring, "--set", "scheduler=oec"},
		"links.isl.rat":       {"compare", ring, "--vary", "links.isl.rat=1Gbps"},
	} {
		if outcome := u.Try(args...); outcome.Code != 2 || !strings.Contains(outcome.Stderr, cause) {
			t.Errorf("%q: exit %d, %s", args, outcome.Code, outcome.Stderr)
		}
	}
}
