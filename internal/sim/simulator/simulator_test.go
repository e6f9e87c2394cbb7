package simulator

import (
	"bytes"
	"context"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/workload"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

const shell = `
start: 2023-12-22T04:00:00Z
duration: 1m
constellation:
  shells: [{pattern: delta, planes: 6, per_plane: 10, altitude: 2000km, inclination: 55, phasing: 1}]
`

const busy = shell + `
ground_stations:
  min_elevation: 10
  sites: [{name: kourou, lat: 5.25, lon: -52.8}, {name: goonhilly, lat: 50.05, lon: -5.18}]
workloads: [{name: survey, region: world, interval: 7s, size: 100MB, compute: 4s, deadline: 40s}]
`

func prepare(t *testing.T, yaml string, sets ...string) *Simulator {
	t.Helper()
	sc, err := scenario.Parse("test.yaml", []byte(yaml), sets)
	if err != nil {
		t.Fatal(err)
	}
	sim, err := New(sc)
	if err != nil {
		t.Fatal(err)
	}
	return sim
}

type outcome struct {
	results.Summary
	dir   string
	tasks map[uint64]record.Task
}

func simulate(t *testing.T, yaml string, sets ...string) outcome {
	t.Helper()
	return finish(t.Context(), t, prepare(t, yaml, sets...), func(time.Duration) {})
}

func finish(ctx context.Context, t *testing.T, sim *Simulator, progress func(time.Duration)) outcome {
	t.Helper()
	out := outcome{dir: t.TempDir(), tasks: map[uint64]record.Task{}}
	var err error
	if out.Summary, err = sim.Run(ctx, out.dir, nil, progress); err != nil {
		t.Fatal(err)
	}
	folder, err := results.Open(out.dir)
	if err == nil {
		err = folder.Tasks(func(task record.Task) {
			if _, twice := out.tasks[task.ID]; twice {
				t.Errorf("task %d has two rows", task.ID)
			}
			out.tasks[task.ID] = task
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func (o outcome) injected(n uint64) record.Task { return o.tasks[record.FirstInjectedID+n] }

func expectSeconds(t *testing.T, what string, got record.Time, want float64) {
	t.Helper()
	if !got.Known || math.Abs(got.Value.Seconds()-want) > 1e-5 {
		t.Errorf("%s: %q s, want %g s", what, got, want)
	}
}

func TestFlowsShareLinksEqually(t *testing.T) {
	// A link carries 1,448 bytes in each frame of 1,514, so 144.8 MB a second. With no delay, slow start is free.
	out := simulate(t, shell+`
scheduler: local
links: {isl: {rate: 1211.2Mbps}}
events:
  - {at: 0s, action: shape, from: sat-0-0, to: sat-0-1, delay: 0s}
  - {at: 0s, action: shape, from: sat-0-1, to: sat-0-2, delay: 0s}
  - {at: 0s, action: inject, from: sat-0-0, to: sat-0-2, size: 289.6MB, compute: 3s}
  - {at: 0s, action: inject, from: sat-0-1, to: sat-0-2, size: 144.8MB, compute: 3s}
  - {at: 0s, action: inject, from: sat-0-2, to: sat-0-1, size: 115.84MB}
  - {at: 10s, action: inject, from: sat-0-0, to: sat-0-2, size: 289.6MB}
  - {at: 11s, action: shape, from: sat-0-0, to: sat-0-1, rate: 605.6Mbps}
`)
	expectSeconds(t, "shared for 2 s, then alone", out.injected(0).Transfer, 3)
	expectSeconds(t, "shared throughout", out.injected(1).Transfer, 2)
	expectSeconds(t, "in the other direction", out.injected(2).Transfer, 0.8)
	expectSeconds(t, "slowed down half-way", out.injected(3).Transfer, 3)
	expectSeconds(t, "processed second", out.injected(0).Finished, 8)
	if task := out.injected(0); task.Hops != 2 || task.Decision != record.Peer || task.Delivered.Value <= task.Finished.Value {
		t.Errorf("row %+v", task)
	}
}

func TestATransferPaysForTheHandshakeSlowStartAndPropagation(t *testing.T) {
	out := simulate(t, shell+`
events:
  - {at: 0s, action: shape, from: sat-0-0, to: sat-0-1, delay: 50ms}
  - {at: 1s, action: inject, from: sat-0-0, to: sat-0-1, size: 115840B}
`)
	// 10, 20 and 40 segments take a round trip each, and the last 10 go one way.
	const transferS = 0.35 + 10*1514*8/1e9
	expectSeconds(t, "80 segments", out.injected(0).Transfer, transferS)
	expectSeconds(t, "the start of processing", out.injected(0).ComputeStart, 1+0.1+transferS)
}

func TestPayloadScaleKeepsTheTimeToSend(t *testing.T) {
	for _, scale := range []string{"1", "0.01"} {
		out := simulate(t, shell+`
events:
  - {at: 0s, action: shape, from: sat-0-0, to: sat-0-1, delay: 0s}
  - {at: 1s, action: inject, from: sat-0-0, to: sat-0-1, size: 1448MB}
`, "payload_scale="+scale)
		expectSeconds(t, "at a scale of "+scale, out.injected(0).Transfer, 1514e6*8/1e9)
	}
}

func TestGroundTasksGoOneAtATimeWhileLinked(t *testing.T) {
	sim := prepare(t, busy, "scheduler=l2d2", "duration=20m")
	out := finish(t.Context(), t, sim, func(time.Duration) {})
	constellation, _ := topology.New(sim.c.Scenario)
	free := map[string]time.Duration{}
	for id := range uint64(len(out.tasks)) {
		task := out.tasks[id+1]
		if !task.Finished.Known {
			continue
		}
		// Headers make 8 s into 8.365, and slow start costs a few round trips of at most 30 ms.
		if took := task.Transfer.Value.Seconds(); took < 8.365 || took > 8.6 {
			t.Errorf("100 MB at 100 Mbit/s took %g s", took)
		}
		began := task.Finished.Value - task.Transfer.Value
		source, _ := constellation.Lookup(task.Source)
		links := constellation.Contacts(source, began, task.Finished.Value)
		if began < max(free[task.Source], task.Created.Value) || len(links) != 1 ||
			links[0].End-links[0].Start != task.Transfer.Value || constellation.Nodes[links[0].Station].Name != task.Destination {
			t.Fatalf("task %+v, links %v", task, links)
		}
		free[task.Source] = task.Finished.Value
	}
	if out.Processed.Ground.Count < 100 || out.Tasks.Late == 0 {
		t.Errorf("two stations should take some tasks and not all: %+v", out.Tasks)
	}
}

// A downlink that is offered more than it carries is booked right up to the deadlines.
func TestWhatIsBookedForTheGroundArrivesInTime(t *testing.T) {
	for _, name := range []string{"phoenix", "phoenix-plus"} {
		out := simulate(t, busy, "scheduler="+name, "duration=30m", "workloads.0.deadline=5m", "workloads.0.interval=6s")
		tightest := time.Hour
		for _, task := range out.tasks {
			if task.Decision == record.Ground && task.Status == record.Late {
				t.Fatalf("%s: %+v", name, task)
			} else if task.Decision == record.Ground && task.Finished.Known {
				tightest = min(tightest, task.Deadline.Value-task.Finished.Value)
			}
		}
		if tightest > 20*time.Second {
			t.Errorf("%s: no payload came within %s of its deadline, so the downlinks were not full", name, tightest)
		}
	}
}

func TestEveryTaskIsAccountedForAndRunsRepeat(t *testing.T) {
	const disturbed = busy + `
events:
  - {at: 20500ms, action: fail, share: 30%}
  - {at: 25s, action: fail, node: gs-kourou}
  - {at: 40s, action: recover, all: true}
`
	sim := prepare(t, disturbed)
	created := len(workload.New(sim.c).Until(time.Hour))
	for _, name := range policy.Names() {
		first, second := simulate(t, disturbed, "scheduler="+name), simulate(t, disturbed, "scheduler="+name)
		if n := first.Tasks; len(first.tasks) != created || n.OnTime+n.Late+n.Failed+n.Pending != created || n.Failed == 0 {
			t.Errorf("%s: %d captures, %d rows, %+v", name, created, len(first.tasks), n)
		}
		files, _ := os.ReadDir(first.dir)
		for _, file := range files {
			a, _ := os.ReadFile(filepath.Join(first.dir, file.Name()))
			b, err := os.ReadFile(filepath.Join(second.dir, file.Name()))
			if err != nil || !bytes.Equal(a, b) {
				t.Errorf("%s: %s differs between two runs (%v)", name, file.Name(), err)
			}
		}
	}
}

func TestFailures(t *testing.T) {
	out := simulate(t, shell+`
scheduler: oec
events:
  - {at: 0s, action: inject, from: sat-0-0, to: sat-0-2, size: 500MB}
  - {at: 0s, action: inject, from: sat-1-0, compute: 20s}
  - {at: 0s, action: inject, from: sat-1-0, compute: 20s}
  - {at: 0s, action: inject, from: sat-2-0, compute: 20s}
  - {at: 1500ms, action: inject, from: sat-3-0}
  - {at: 1500ms, action: inject, from: sat-3-0}
  - {at: 2s, action: fail, node: [sat-0-1, sat-1-1, sat-2-0, sat-3-1]}
  - {at: 3s, action: inject, from: sat-0-0, to: sat-0-1, deadline: 10s}
`)
	if task := out.injected(0); task.Status != record.OnTime || task.Hops <= 2 {
		t.Errorf("a flow should go round a failed satellite: %+v", task)
	}
	if task := out.injected(5); task.Status != record.OnTime || task.Retries != 1 || task.Destination != "sat-3-2" {
		t.Errorf("a task should be placed anew when its peer fails in mid-transfer: %+v", task)
	}
	for _, task := range []record.Task{out.injected(2), out.injected(3), out.injected(6)} {
		if task.Status != record.Failed || task.Note == "" {
			t.Errorf("it should have failed, with a cause: %+v", task)
		}
	}
}

func TestInterruptionKeepsTheResultsSoFar(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	sim := prepare(t, busy)
	out := finish(ctx, t, sim, func(done time.Duration) {
		if done == 14*time.Second {
			cancel()
		}
	})
	if out.State != results.Interrupted || out.TimeS != 14 || len(out.tasks) != 2*60 {
		t.Errorf("%s at %g s with %d tasks", out.State, out.TimeS, len(out.tasks))
	}
}

func TestWarmUpIsTheTimeBeforeTheStart(t *testing.T) {
	warmed := prepare(t, shell, "warmup=90m", "scheduler=local")
	charges, err := Warm(t.Context(), warmed.c.Scenario)
	if err != nil {
		t.Fatal(err)
	}
	earlier, err := newSimulation(warmed.c, -90*time.Minute, time.Minute, nil, discard{})
	if err != nil {
		t.Fatal(err)
	}
	drained := 0
	for earlier.now < 0 {
		earlier.step()
	}
	earlier.reportBatteries()
	for i, charge := range charges {
		if want := float64(earlier.satellites[i].State().Charge); math.Abs(charge-want) > 1e-3 {
			t.Errorf("satellite %d starts with %g J, want %g J", i, charge, want)
		}
		if charge < 0.9*60*3600 {
			drained++
		}
	}
	// From full, a minute in eclipse takes 1.2 %.
	if out := finish(t.Context(), t, warmed, func(time.Duration) {}); drained == 0 || out.DoD.MaxPct < 10 {
		t.Errorf("%d batteries drained, and the deepest is at %g %%", drained, out.DoD.MaxPct)
	}
}

func TestWhatNeedsRealNodesIsRefusedOrNamed(t *testing.T) {
	for _, set := range []string{"scheduler=external", "routing=none"} {
		sc, err := scenario.Parse("test.yaml", []byte(busy), []string{set, "warmup=1m"})
		if err != nil {
			t.Fatal(err)
		}
		if _, err := New(sc); err == nil || !strings.Contains(err.Error(), "testbed up") {
			t.Errorf("%s: %v", set, err)
		}
		if charges, err := Warm(t.Context(), sc); err != nil || len(charges) != 60 {
			t.Errorf("%s: the warm-up should use a stand-in: %v", set, err)
		}
	}
	sim := prepare(t, shell+"events: [{at: 1s, action: ping, from: sat-0-0, to: sat-0-1}]", "links.isl.loss=1%")
	if text := strings.Join(sim.Warnings, "\n"); !strings.Contains(text, "ping") || !strings.Contains(text, "loss") {
		t.Errorf("warnings: %s", text)
	}
}
