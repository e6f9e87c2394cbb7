//go:build linux

package e2e

import (
	"encoding/json"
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

func TestPoliciesDecideInsideNodes(t *testing.T) {
	for scheduler, c := range map[string]struct {
		from, to string // to is empty for any sunlit peer
		decision record.Decision
	}{
		"local":        {"sat-0-4", "sat-0-4", record.Local},
		"l2d2":         {"sat-0-0", "gs-gulf", record.Ground},
		"oec":          {"sat-0-4", "sat-0-5", record.Peer},
		"mhspo":        {"sat-0-4", "", record.Peer},
		"phoenix-plus": {"sat-0-4", "", record.Peer},
	} {
		t.Run(scheduler, func(t *testing.T) {
			// On a busy host an answer to a query can come too late.
			testenv.Measure(t, func() error {
				user := harness.New(t)
				user.Up("native", policyRing, "--set", "scheduler="+scheduler)
				defer user.Do("down")
				inject := []string{"inject", "--from", c.from, "--size", "100kB", "--compute", "100ms", "--deadline", "1m"}
				switch scheduler {
				case "oec": // the first turn is the source's own
					user.Do(inject...)
				case "mhspo": // it moves only from behind a queue
					user.Do("inject", "--from", c.from, "--to", c.from, "--compute", "20s")
				}
				task := harness.Ask[record.Task](user, append(inject, "--wait")...)
				if task.Decision != c.decision || !task.Finished.Known || c.to != "" && task.Destination != c.to ||
					scheduler == "phoenix-plus" && !task.Sunlit {
					return fmt.Errorf("want %s %s, got %+v", c.decision, c.to, task)
				}
				return nil
			})
		})
	}
}

func TestExamplePolicyInAModuleOfItsOwn(t *testing.T) {
	user := harness.New(t)
	program := filepath.Join(user.Dir, "my-testbed")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", program, ".")
	build.Dir = testenv.Repo("examples", "policy")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	ring := user.Write("ring.yaml", policyRing+`
scheduler: sunny-neighbour
events: [{at: 0s, action: inject, from: sat-0-4, size: 100kB, compute: 100ms}]
`)
	run := func(args ...string) results.Summary {
		out := filepath.Join(t.TempDir(), "out")
		command := user.Command(t.Context(), append(args, ring, "--out", out)...)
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
			return handedOver(run("up", "--runtime", "native", "--duration", fmt.Sprint(seconds, "s")))
		})
	})
}

func TestCompareAndSimulateFromTheCommandLine(t *testing.T) {
	user := harness.New(t)
	ring := user.Write("ring.yaml", policyRing+"workloads: [{preset: ship-detection, region: world, interval: 20s}]")
	rows := harness.Ask[[]results.Summary](user, "compare", ring, "--power", "30,60", "--policies", "local,oec", "--out", "cells")
	// An image takes 10 s at 30 W, and 3 s at 60 W.
	if len(rows) != 4 || rows[0].Completion.MedianS != 10 || rows[2].Completion.MedianS != 3 || rows[3].Scenario.Scheduler != "oec" {
		t.Fatalf("got %+v", rows)
	}

	// A cell's scenario.yaml repeats it.
	cell := filepath.Join(user.Dir, "cells", "4-60W-oec")
	if again := harness.Ask[json.RawMessage](user, "simulate", filepath.Join(cell, "scenario.yaml"), "--out", "again"); len(again) == 0 {
		t.Error("simulate printed no summary")
	}
	first, _ := os.ReadFile(filepath.Join(cell, "tasks.csv"))
	second, err := os.ReadFile(filepath.Join(user.Dir, "again", "tasks.csv"))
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
		if outcome := user.Try(args...); outcome.Code != 2 || !strings.Contains(outcome.Stderr, cause) {
			t.Errorf("%q: exit %d, %s", args, outcome.Code, outcome.Stderr)
		}
	}
}
