package results

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

const sampleYAML = `
name: sample
start: 2023-12-22T00:00:00Z
duration: 2h
payload_scale: 0.5
constellation:
  shells:
    - {pattern: delta, planes: 1, per_plane: 3, altitude: 550km, inclination: 53, links: none}
`

const (
	slotsFile, slotsHeader     = "slots.csv", "time_s,links,apply_ms,late_ms\n"
	batteryFile, batteryHeader = "battery.csv", "time_s,name,dod_pct,queue\n"
	probesFile                 = "probes.csv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func at(s float64) record.Time { return record.At(time.Duration(math.Round(s * 1e9))) }

func create(t testing.TB, sets ...string) *Writer {
	t.Helper()
	sc, err := scenario.Parse("sample.yaml", []byte(sampleYAML), sets)
	check(t, err)
	w, err := Create(filepath.Join(t.TempDir(), "out"), sc, Run{Mode: Emulated, Runtime: "native", DelayBackend: "queue", CongestionControl: "cubic", Setup: 1500 * time.Millisecond})
	check(t, err)
	return w
}

// sampleTasks has one task of each fate.
func sampleTasks() []record.Task {
	tasks := []record.Task{
		{Destination: "gs-a", Decision: record.Ground, Hops: 1, Transfer: at(8), PredictedTransfer: at(8.8), Finished: at(20), Status: record.OnTime},
		{Destination: "sat-0-0", Decision: record.Local, ComputeStart: at(10), Finished: at(13), Compute: at(3), Status: record.OnTime},
		{Destination: "sat-0-0", Decision: record.Deferred, ComputeStart: at(200), Finished: at(203), Compute: at(3), Sunlit: true, Status: record.OnTime},
		{Destination: "sat-0-2", Decision: record.Peer, Hops: 2, Transfer: at(1.25), PredictedTransfer: at(1), ComputeStart: at(401.5), Finished: at(404.5),
			Compute: at(3), Sunlit: true, Delivered: at(404.625), Retries: 1, Status: record.Late},
		{Destination: "sat-0-1", Decision: record.Peer, Hops: 1, Transfer: at(0.8), PredictedTransfer: at(0.84), ComputeStart: at(11), Status: record.Failed, Note: `=sat-0-1 "died", twice`},
		{Destination: "gs-a", Decision: record.Ground, Status: record.Late},
		{Status: record.Pending},
		{Destination: "sat-0-0", Decision: record.Deferred, Status: record.Pending},
	}
	for i := range tasks {
		task := &tasks[i]
		task.ID, task.Source, task.Workload, task.SizeBytes, task.Created, task.Deadline = uint64(i+1), "sat-0-0", "ships", 50_000_000, at(10), at(310)
		if task.Status == record.Pending {
			task.Created, task.Deadline = at(7100), at(7400)
		}
	}
	return tasks
}

func sampleRun(t testing.TB) (string, Summary) {
	t.Helper()
	w := create(t)
	for _, task := range sampleTasks() {
		check(t, w.Task(task))
	}
	for _, now := range []time.Duration{time.Hour, 2 * time.Hour} {
		check(t, w.Add(
			record.Battery{Node: "sat-0-2", At: now, DoDPct: 12.5, PeakDoDPct: 100, Sunlit: now / 2, Empty: 90 * time.Second, Queue: 2},
			record.Battery{Node: "sat-0-0", At: now, DoDPct: 0, PeakDoDPct: 0, Sunlit: now},
			record.Battery{Node: "sat-0-1", At: now, DoDPct: 20, PeakDoDPct: 50, Sunlit: now * 3 / 4}))
	}
	check(t, w.Add(record.Slot{At: time.Second, Links: 3, Apply: 2500 * time.Microsecond, Late: 40 * time.Microsecond}))
	check(t, w.Add(record.Probe{At: time.Second, From: "sat-0-0", To: "sat-0-1", Hops: 1, Expected: 10 * time.Millisecond, Measured: at(0.0102)}))
	check(t, w.Add(record.Probe{At: 2 * time.Second, From: "sat-0-0", To: "sat-0-1", Hops: 1, Expected: 10 * time.Millisecond}))
	check(t, w.Event(record.Event{At: at(11.5), Action: "fail", Origin: "api", Args: []byte("{\n\"node\": \"sat-0-1\"}")}))
	summary, err := w.Close(End{At: 2 * time.Hour, Fidelity: record.Fidelity{OK: true}})
	check(t, err)
	return w.Dir(), summary
}

func read(t testing.TB, dir, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	check(t, err)
	return string(data)
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func TestMetricsOfAWorkedExample(t *testing.T) {
	dir, s := sampleRun(t)
	equal(t, "state", s.State, Complete)
	equal(t, "setup", s.SetupS, 1.5)
	equal(t, "tasks", s.Tasks, Tasks{Created: 8, OnTime: 3, Late: 2, Failed: 1, Pending: 2, MissedPct: 37.5,
		PendingPct: 25, TooShort: true, EnoughDurationS: 4 * 3600})
	equal(t, "decisions", s.Decisions, Decisions{Share{2, 25}, Share{1, 12.5}, Share{2, 25}, Share{2, 25}, Share{1, 12.5}})
	equal(t, "processed", s.Processed, Processed{Share{1, 12.5}, Share{2, 25}, Share{1, 12.5}, Share{4, 50}})
	equal(t, "completion of 3, 10, 193 and 394.5 s", *s.Completion, Spread{4, 150.125, 10, 394.5, 394.5, 394.5})
	equal(t, "errors of 5, 10 and 20 %", *s.Prediction, Prediction{3, 10, 20, 20, 1.25})
	equal(t, "DoD", s.DoD, DoD{MeanPeakPct: 50, MaxPct: 100, Satellites: 3, Emptied: 1, EmptyS: 90})
	equal(t, "sunlit", s.Sunlit, Sunlit{Mean: 0.75, Min: 0.5, Max: 1})
	// A full discharge lasts 2731.7 cycles and half of one 9802, at 5739 s an orbit.
	if math.Abs(*s.Life.MinYears-0.4968) > 0.001 || math.Abs(*s.Life.MedianYears-1.7826) > 0.002 {
		t.Errorf("life: shortest %v, median %v", *s.Life.MinYears, *s.Life.MedianYears)
	}
	s.Run.Setup = 0
	equal(t, "summary.json", must(ReadSummary(dir)), s)
	equal(t, "events", read(t, dir, eventsFile), `{"time_s":11.5,"action":"fail","origin":"api","args":{"node":"sat-0-1"}}`+"\n")
}

func TestLifeFollowsTheScenario(t *testing.T) {
	w := create(t, "power.life.a=1000", "power.life.b=1", "power.life.c=0")
	check(t, w.Add(record.Battery{Node: "sat-0-0", At: time.Hour, PeakDoDPct: 25}))
	s := must(w.Close(End{At: time.Hour}))
	if want := 4000 * s.Scenario.PeriodS / (365.25 * 86400); math.Abs(*s.Life.MinYears-want) > 1e-3 {
		t.Errorf("life is %v years, want %v", *s.Life.MinYears, want)
	}
	equal(t, "silent satellites are not zeros", s.DoD, DoD{MeanPeakPct: 25, MaxPct: 25, Satellites: 1})
	equal(t, "state", s.State, Interrupted)
}

func TestSameRunSameBytes(t *testing.T) {
	first, _ := sampleRun(t)
	second, _ := sampleRun(t)
	var names []string
	for _, entry := range must(os.ReadDir(first)) {
		names = append(names, entry.Name())
		equal(t, entry.Name(), read(t, first, entry.Name()), read(t, second, entry.Name()))
	}
	equal(t, "files", strings.Join(names, " "), "battery.csv events.jsonl probes.csv satellites.csv scenario.yaml slots.csv summary.json tasks.csv")
}

func TestBatteriesAreSampled(t *testing.T) {
	w := create(t)
	equal(t, "interval", w.BatteryInterval(), 30*time.Second)
	for _, s := range []time.Duration{0, 1, 29, 31, 32, 5, 60, 61} {
		check(t, w.Add(record.Battery{Node: "sat-0-1", At: s * time.Second, DoDPct: float64(s) / 8}))
	}
	must(w.Close(End{}))
	equal(t, "rows", read(t, w.Dir(), batteryFile), batteryHeader+"0,sat-0-1,0,0\n31,sat-0-1,3.875,0\n60,sat-0-1,7.5,0\n61,sat-0-1,7.625,0\n")
}

func TestNeverOverwrites(t *testing.T) {
	dir, _ := sampleRun(t)
	before := read(t, dir, tasksFile)
	sc := must(scenario.Parse("sample.yaml", []byte(sampleYAML), nil))
	for _, taken := range []string{dir, filepath.Join(dir, tasksFile)} {
		if _, err := Create(taken, sc, Run{}); !errors.Is(err, ErrExists) {
			t.Errorf("Create(%s) = %v", taken, err)
		}
	}
	equal(t, "tasks.csv", read(t, dir, tasksFile), before)

	t.Chdir(t.TempDir())
	first := DefaultDir("a", time.Unix(0, 0))
	check(t, os.MkdirAll(first, 0o777))
	equal(t, "the next default", DefaultDir("a", time.Unix(0, 0)), filepath.Join("runs", "a-19700101-000000-2"))
}

func TestConcurrentWriters(t *testing.T) {
	w := create(t)
	var group sync.WaitGroup
	for writer := range 4 {
		group.Go(func() {
			for i := range 500 {
				task := sampleTasks()[i%8]
				task.ID = uint64(writer*500 + i)
				_ = w.Task(task)
				_ = w.Add(record.Slot{})
			}
			_ = w.Checkpoint(time.Second, nil, record.Fidelity{})
		})
	}
	group.Wait()
	must(w.Close(End{}))
	seen := map[uint64]bool{}
	check(t, must(Open(w.Dir())).Tasks(func(task record.Task) { seen[task.ID] = true }))
	equal(t, "distinct tasks", len(seen), 2000)
}

func TestFullDiskIsStickyAndLeavesAFailedRun(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if err != nil {
		testenv.Lacking(t, "needs /dev/full: %v", err)
	}
	defer full.Close()
	w, tasks := create(t), sampleTasks()
	check(t, w.Task(tasks[0]))
	check(t, w.Checkpoint(time.Minute, tasks[6:], record.Fidelity{OK: true}))
	w.streams[tasksFile].Reset(full)
	check(t, w.Task(tasks[1]))

	first := w.Checkpoint(2*time.Minute, nil, record.Fidelity{OK: true})
	if first == nil || !strings.Contains(first.Error(), "free some space") {
		t.Fatalf("Checkpoint = %v", first)
	}
	equal(t, "a later write", w.Add(record.Slot{}), first)
	returned, err := w.Close(End{At: 2 * time.Hour, Fidelity: record.Fidelity{OK: true}})
	equal(t, "Close", err, first)
	folder := must(Open(w.Dir()))
	for _, s := range []Summary{returned, folder.Summary} {
		if s.State != Failed || s.Fidelity.OK || !strings.Contains(s.Error, "no space") {
			t.Errorf("state %s, error %q, fidelity %+v", s.State, s.Error, s.Fidelity)
		}
	}
	equal(t, "tasks on the disk", folder.Summary.Tasks, Tasks{Created: 3, OnTime: 1, Pending: 2, PendingPct: 66.667, TooShort: true, EnoughDurationS: 3600})
	check(t, folder.Tasks(func(record.Task) {}))
}

func TestBadRowsFailTheRun(t *testing.T) {
	for name, write := range map[string]func(*Writer) error{
		"no status":    func(w *Writer) error { return w.Task(record.Task{ID: 1}) },
		"no such node": func(w *Writer) error { return w.Add(record.Battery{Node: "sat-9-9"}) },
		"not a number": func(w *Writer) error { return w.Add(record.Battery{Node: "sat-0-0", DoDPct: math.NaN()}) },
	} {
		w := create(t)
		if write(w) == nil {
			t.Errorf("%s: accepted", name)
		}
		if s, err := w.Close(End{At: 2 * time.Hour}); err == nil || s.State != Failed {
			t.Errorf("%s: closed as %s, %v", name, s.State, err)
		}
	}
}

func TestDescribe(t *testing.T) {
	_, s := sampleRun(t)
	s.Scenario.Dilation = 4
	s.Fidelity = record.Fidelity{SlotOverruns: 2, Flaws: []record.Flaw{{Cause: "the cores were full", Advice: "set dilation=8"}}}
	var text strings.Builder
	check(t, Describe(&text, s))
	for _, want := range []string{
		"sample: complete, 2h emulated", "dilation 4", "payload scale 0.5", "8 created: 3 on time, 2 late, 1 failed, 2 pending",
		"50.0 % not processed", "mean peak DoD 50.0 %", "1 satellite ran empty", "NOT FAITHFUL", "the cores were full", "set dilation=8", "2 slot overruns",
	} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %q in\n%s", want, &text)
		}
	}
	for value, want := range map[float64]string{0.41234: "0.412 s", 60: "60 s", 300: "5m", 630: "10m30s", 3610: "1h10s", 14400: "4h"} {
		equal(t, "duration", FormatSeconds(value), want)
	}
}

func BenchmarkWriteTask(b *testing.B) {
	w, task := create(b), sampleTasks()[3]
	b.ReportAllocs()
	for b.Loop() {
		task.ID++
		_ = w.Task(task)
	}
	must(w.Close(End{}))
}

func BenchmarkReadTasks100k(b *testing.B) {
	w, task := create(b), sampleTasks()[3]
	for range 100_000 {
		task.ID++
		_ = w.Task(task)
	}
	must(w.Close(End{}))
	folder := must(Open(w.Dir()))
	for b.Loop() {
		check(b, folder.Tasks(func(record.Task) {}))
	}
}
