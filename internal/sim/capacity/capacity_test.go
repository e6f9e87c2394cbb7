package capacity

import (
	"math"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
)

// In ring, sat-0-0 alone is over the region for the whole run, and makes 100 tasks.
// The last is due at 109 s.
const ring = `
start: 2024-03-20T12:00:00Z
duration: 100s
constellation:
  shells: [{pattern: delta, planes: 1, per_plane: 8, altitude: 2000km, inclination: 0}]
workloads:
  - {name: w, region: {south: -10, north: 10, west: -10, east: 20}, interval: 1s, size: 1MB, compute: 1s, deadline: 10s}
`

const station = "ground_stations={min_elevation: 5, sites: [{name: gulf, lat: 0, lon: 5}]}"

func parse(t *testing.T, sets ...string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse("ring.yaml", []byte(ring), sets)
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

// simulatedMissPct runs on until the last of the scenario's tasks is due.
func simulatedMissPct(t *testing.T, sc *scenario.Scenario) float64 {
	t.Helper()
	longer := *sc
	longer.Duration += 2 * sc.Workloads[0].Deadline
	sim, err := simulator.New(&longer)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if _, err := sim.Run(t.Context(), dir, nil, func(time.Duration) {}); err != nil {
		t.Fatal(err)
	}
	folder, err := results.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	var tasks, missed float64
	err = folder.Tasks(func(task record.Task) {
		if task.Created.Value < sc.Duration {
			if tasks++; task.Status != record.OnTime {
				missed++
			}
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return 100 * missed / tasks
}

func TestWarningsHaveTheClosedFormAndAreTrue(t *testing.T) {
	const second = "workloads.1={name: v, region: {south: -10, north: 10, west: -10, east: 20}, interval: 1s, size: 1MB, compute: 5s, deadline: 10s}"
	for name, c := range map[string]struct {
		sets  []string
		cause string // empty for a load that fits
		pct   int
	}{
		"one processor is enough": {[]string{"scheduler=local"}, "", 0},
		// 109 s hold 21.8 tasks of 5 s.
		"one processor":    {[]string{"scheduler=local", "workloads.0.compute=5s"}, "local offloads nothing", 78},
		"eight are enough": {[]string{"scheduler=oec", "workloads.0.compute=5s"}, "", 0},
		// Eight processors finish 174.4 of 400.
		"eight processors": {[]string{"workloads.0.compute=5s", "workloads.0.interval=250ms"}, "all processors", 56},
		"two workloads":    {[]string{"workloads.0.compute=5s", second}, "the sum of the workloads", 12},
		// Each of two ISLs carries 13.6 payloads, and the source processes 21.8.
		"two slow links":        {[]string{"workloads.0.compute=5s", "links.isl.rate=1Mbps"}, "links out of its region", 50},
		"the same, scaled down": {[]string{"workloads.0.compute=5s", "links.isl.rate=1Mbps", "payload_scale=0.5"}, "links out of its region", 50},
		"a downlink helps them": {[]string{"workloads.0.compute=5s", "links.isl.rate=1Mbps", station}, "", 0},
		"an event widens them": {[]string{"workloads.0.compute=5s", "links.isl.rate=1Mbps",
			"events=[{at: 0s, action: shape, from: sat-0-0, to: sat-0-1, rate: 1Gbps}]"}, "", 0},
		"a downlink is enough": {[]string{"scheduler=l2d2", station}, "", 0},
		// It carries 54.5 payloads.
		"a slow downlink": {[]string{"scheduler=l2d2", station, "links.gsl.rate=4Mbps"}, "l2d2 sends every task", 45},
		"no station":      {[]string{"scheduler=l2d2"}, "l2d2 sends every task", 100},
	} {
		t.Run(name, func(t *testing.T) {
			sc := parse(t, c.sets...)
			warnings, err := Check(t.Context(), sc, sc.Scheduler)
			if err != nil || len(warnings) != min(len(c.cause), 1) {
				t.Fatalf("got %q, %v", warnings, err)
			}
			if c.cause == "" {
				return
			}
			if !strings.Contains(warnings[0], c.cause) || regexp.MustCompile(`at least (\d+) %`).FindStringSubmatch(warnings[0])[1] != strconv.Itoa(c.pct) {
				t.Errorf("want %q and %d %% in: %s", c.cause, c.pct, warnings[0])
			}
			if simulated := simulatedMissPct(t, sc); simulated < float64(c.pct) {
				t.Errorf("only %.1f %% miss in a simulation, against: %s", simulated, warnings[0])
			}
		})
	}
}

func TestASchedulerThatJamsTheLinksIsNamed(t *testing.T) {
	// The source could process every task itself, but oec sends seven of eight away, and the ISLs carry one in four.
	for rate, want := range map[string]int{"1Mbps": 1, "1Gbps": 0} {
		sc := parse(t, "scheduler=oec", "links.isl.rate="+rate)
		warnings, err := Check(t.Context(), sc, "local", "oec")
		if err != nil || len(warnings) != want || want == 1 && !strings.Contains(warnings[0], "oec offloads") {
			t.Errorf("at %s: %q, %v", rate, warnings, err)
		}
		if missed := simulatedMissPct(t, sc); missed > 0 != (want == 1) {
			t.Errorf("at %s, %.1f %% miss in a simulation", rate, missed)
		}
	}
}

func TestTheMissionsScenarioFits(t *testing.T) {
	sc, err := scenario.Load("oneweb-winter", []string{"duration=1h"})
	if err != nil {
		t.Fatal(err)
	}
	if warnings, err := Check(t.Context(), sc, sc.Scheduler); err != nil || len(warnings) > 0 {
		t.Errorf("got %q, %v", warnings, err)
	}
}

func TestMaxFlowIsTheNarrowestCut(t *testing.T) {
	const nodes = 7
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		var room [nodes][nodes]float64
		g := newGraph(nodes)
		for range 14 {
			a, b, forward, backward := random.IntN(nodes), random.IntN(nodes), random.Float64(), random.Float64()
			g.add(a, b, forward, backward)
			room[a][b] += forward
			room[b][a] += backward
		}
		narrowest := math.Inf(1)
		for side := 1; side < 1<<(nodes-1); side += 2 { // with the first node, without the last
			cut := 0.0
			for a := range nodes {
				for b := range nodes {
					if side>>a&1 == 1 && side>>b&1 == 0 {
						cut += room[a][b]
					}
				}
			}
			narrowest = min(narrowest, cut)
		}
		if flow := g.maxFlow(0, nodes-1); math.Abs(flow-narrowest) > 1e-6 {
			t.Fatalf("the flow is %v, and the narrowest cut %v", flow, narrowest)
		}
	}
}
