package results_test

import (
	"errors"
	"io/fs"
	"iter"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/results"
	"github.com/phoenix-testbed/testbed/simulator"
)

func open(t *testing.T, dir string) *results.Folder {
	t.Helper()
	folder, err := results.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	return folder
}

// edited opens a copy of the sample after some edits, each a file, a text in it, and what replaces that.
func edited(t *testing.T, edits ...[3]string) *results.Folder {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/emulated")); err != nil {
		t.Fatal(err)
	}
	for _, edit := range edits {
		path := filepath.Join(dir, edit[0])
		text, err := os.ReadFile(path)
		if err != nil || !strings.Contains(string(text), edit[1]) {
			t.Fatalf("%s lacks %q: %v", edit[0], edit[1], err)
		}
		if err := os.WriteFile(path, []byte(strings.Replace(string(text), edit[1], edit[2], 1)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return open(t, dir)
}

func collect[Row any](rows iter.Seq2[Row, error]) (all []Row, err error) {
	for row, failure := range rows {
		if err = errors.Join(err, failure); failure == nil {
			all = append(all, row)
		}
	}
	return all, err
}

func TestSummaryHasTheFilesFigures(t *testing.T) {
	const s, ms = time.Second, time.Millisecond
	one, two := results.Share{Count: 1, Pct: 12.5}, results.Share{Count: 2, Pct: 25}
	want := results.Summary{
		Version: "development", State: results.RunComplete, Covered: 7200 * s,
		Fidelity: results.Fidelity{
			SlotOverruns: 2, UnaskedDrops: 3, Probes: 5, ProbesLost: 4, ProbeErrorPct: new(0.0), Flaws: []results.Flaw{{Cause: "c", Advice: "a"}},
		},
		Scenario: results.Scenario{
			Name: "sample", Scheduler: "phoenix", Start: time.Date(2023, 12, 22, 0, 0, 0, 0, time.UTC), Duration: 7200 * s,
			Satellites: 3, Period: 5739 * s, Workloads: []string{}, ComputeW: 60, Dilation: 1, PayloadScale: 0.5,
		},
		Run: results.Run{
			Mode: results.Emulated, Varied: map[string]string{"seed": "7"},
			Runtime: "native", DelayBackend: "queue", CongestionControl: "cubic", Setup: new(1500 * ms),
		},
		Tasks:      results.TaskCounts{Created: 8, OnTime: 3, Late: 2, Failed: 1, Pending: 2, MissedPct: 37.5, PendingPct: 25, TooShort: true},
		Decisions:  results.Decisions{Ground: two, Local: one, Deferred: two, Peer: two, Undecided: one},
		Processed:  results.Processed{Ground: one, Sunlit: two, Eclipse: one, Unprocessed: results.Share{Count: 4, Pct: 50}},
		Completion: &results.Spread{Count: 4, Mean: 150125 * ms, Median: 10 * s, P95: 394500 * ms, P99: 394500 * ms, Max: 394500 * ms},
		Transfer:   &results.Spread{Count: 3, Mean: 3350 * ms, Median: 1250 * ms, P95: 8 * s, P99: 8 * s, Max: 8 * s},
		Prediction: &results.Prediction{Count: 3, MedianErrorPct: 10, P95ErrorPct: 20}, // the sample is older than the maxima
		Power: &results.Power{
			Satellites: 3, MeanPeakDoDPct: 50, MaxDoDPct: 100, Emptied: 1, Empty: 90 * s,
			MeanSunlitRatio: 0.75, MinSunlitRatio: 0.5, MaxSunlitRatio: 1, MedianLifeYears: new(1.7825), MinLifeYears: new(0.4968),
		},
	}
	folder := edited(t,
		[3]string{"summary.json", `"ok": true`, `"ok": false, "flaws": [{"cause": "c", "advice": "a"}], "unasked_drops": 3, "probes": 5, "probes_lost": 4`},
		[3]string{"summary.json", `"slot_overruns": 0`, `"slot_overruns": 2`},
		[3]string{"summary.json", `"mode":`, `"varied": [{"key": "seed", "value": "7"}], "mode":`})
	if !reflect.DeepEqual(folder.Summary, want) {
		t.Errorf("got  %+v\nwant %+v", folder.Summary, want)
	}
	if satellites, err := folder.Satellites(); err != nil || !math.IsInf(satellites[0].LifeYears, 1) {
		t.Errorf("a battery that was never discharged: %+v, %v", satellites, err)
	}
}

func TestASimulationLeavesOutWhatItDoesNotMeasure(t *testing.T) {
	folder, err := simulator.Run(t.Context(), simulator.Options{Scenario: "small", Set: []string{"warmup=0s", "workloads=[]"}, Out: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	s := folder.Summary
	if !s.Fidelity.OK || s.Fidelity.ProbeErrorPct != nil || s.Run.Setup != nil || s.Completion != nil || s.Transfer != nil || s.Prediction != nil {
		t.Errorf("%+v", s)
	}
	if slots, err := collect(folder.Slots()); err != nil || slots[0].Links == 0 || slots[0].Apply != nil || slots[0].Late != nil {
		t.Errorf("%+v, %v", slots, err)
	}
	if probes, err := collect(folder.Probes()); err != nil || len(probes) > 0 {
		t.Errorf("%+v, %v", probes, err)
	}
}

func TestALoopMayBreakOrPanicAndRunBesideOthers(t *testing.T) {
	folder := open(t, "testdata/emulated")
	var loops sync.WaitGroup
	for range 3 {
		loops.Go(func() {
			for _, err := range folder.Tasks() {
				if err == nil {
					break
				}
			}
			if tasks, err := collect(folder.Tasks()); err != nil || len(tasks) != 8 {
				t.Errorf("%d tasks, %v", len(tasks), err)
			}
		})
	}
	loops.Wait()

	defer func() {
		if got := recover(); got != "the body's own" {
			t.Errorf("recovered %v", got)
		}
	}()
	for _, err := range folder.Tasks() {
		if err == nil {
			panic("the body's own")
		}
	}
}

func TestDamageIsAnError(t *testing.T) {
	if _, err := results.Open(t.TempDir()); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an empty folder: %v", err)
	}
	cut := edited(t, [3]string{"tasks.csv", "7,sat-0-0,,,50000000,0,7100,,,,7400,pending,,ships,,,,0,\n", ""})
	if tasks, err := collect(cut.Tasks()); err == nil || len(tasks) != 7 {
		t.Errorf("a row is missing: %d tasks, %v", len(tasks), err)
	}
}

func TestEventsOfAnyLengthAndATornLine(t *testing.T) {
	long := strings.Repeat("x", 3<<20)
	more := [3]string{"events.jsonl", "\n", "\n" + `{"time_s":12,"action":"exec","error":"` + long + `"}` + "\n" + `{"time_s":13,"act`}
	events, err := collect(edited(t, more, [3]string{"summary.json", `"complete"`, `"running"`}).Events())
	if err != nil || len(events) != 2 || events[1].Error != long {
		t.Errorf("while it runs: %d events, %v", len(events), err)
	}
	if _, err := collect(edited(t, more).Events()); err == nil || !strings.Contains(err.Error(), "events.jsonl:3:") {
		t.Errorf("after the end: %v", err)
	}
}

func TestTheReleasesFoldersAreReadWhole(t *testing.T) {
	for _, mode := range []results.Mode{results.Simulated, results.Emulated} {
		folder := open(t, testenv.Repo("test", "released", "testdata", "0aca3e2", string(mode)))
		tasks, errTasks := collect(folder.Tasks())
		satellites, errSatellites := folder.Satellites()
		batteries, errBatteries := collect(folder.Batteries())
		slots, errSlots := collect(folder.Slots())
		probes, errProbes := collect(folder.Probes())
		_, errEvents := collect(folder.Events())
		if err := errors.Join(errTasks, errSatellites, errBatteries, errSlots, errProbes, errEvents); err != nil {
			t.Fatal(err)
		}
		s := folder.Summary
		if s.Run.Mode != mode || len(tasks) != s.Tasks.Created || len(satellites) != s.Power.Satellites || len(probes) != s.Fidelity.Probes ||
			len(tasks) == 0 || len(batteries) == 0 || len(slots) == 0 {
			t.Errorf("%d tasks, %d satellites, %d batteries, %d slots and %d probes for %+v", len(tasks), len(satellites), len(batteries), len(slots), len(probes), s)
		}
	}
}
