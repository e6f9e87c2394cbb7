package report

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/plot/plotter"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

const sampleYAML = `
name: sample
start: 2023-12-22T00:00:00Z
duration: 2h
constellation:
  shells:
    - {pattern: delta, planes: 1, per_plane: 4, altitude: 550km, inclination: 53, links: none}
`

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing", want)
		}
	}
}

func readFile(t *testing.T, parts ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(parts...))
	check(t, err)
	return string(data)
}

func start(t *testing.T, dir string, mode results.Mode, policy string, sets ...string) *results.Writer {
	t.Helper()
	sc, err := scenario.Parse("sample.yaml", []byte(sampleYAML), sets)
	check(t, err)
	sc.Scheduler = policy
	w, err := results.Create(dir, sc, results.Run{Mode: mode})
	check(t, err)
	return w
}

// finish gives a run peaks of 0, 20, 40 and 60 %, and four tasks of which one never ends.
func finish(t *testing.T, w *results.Writer, fidelity record.Fidelity) string {
	t.Helper()
	for i := range 4 {
		task := record.Task{ID: uint64(i), Source: "sat-0-0", Destination: "sat-0-1", Decision: record.Peer, Created: record.At(0), Deadline: record.At(time.Minute)}
		if i > 0 {
			task.Transfer, task.PredictedTransfer = record.At(time.Second), record.At(1100*time.Millisecond)
			task.ComputeStart, task.Finished = record.At(time.Second), record.At(time.Duration(i)*25*time.Second)
		}
		task.Settle(2 * time.Hour)
		_ = w.Task(task)
		_ = w.Add(record.Slot{At: time.Duration(i) * time.Minute, Apply: time.Millisecond})
		_ = w.Add(record.Probe{Expected: time.Millisecond, Measured: record.At(2 * time.Millisecond)})
		for hour := range time.Duration(3) {
			dod := float64(i) * 10 * float64(hour)
			_ = w.Add(record.Battery{Node: fmt.Sprintf("sat-0-%d", i), At: hour * time.Hour, DoDPct: dod, PeakDoDPct: dod, Sunlit: hour * 40 * time.Minute})
		}
	}
	_, err := w.Close(results.End{At: 2 * time.Hour, Fidelity: fidelity})
	check(t, err)
	return w.Dir()
}

func simulated(t *testing.T, dir, policy string, sets ...string) string {
	t.Helper()
	return finish(t, start(t, dir, results.Simulated, policy, sets...), record.Fidelity{OK: true})
}

func TestCurvesOfAWorkedExample(t *testing.T) {
	r, err := load(simulated(t, t.TempDir(), "oec"))
	check(t, err)
	equal(t, "completion stops short of the unfinished task", r.completion, plotter.XYs{{X: 25, Y: 25}, {X: 50, Y: 50}, {X: 75, Y: 75}})
	equal(t, "deadline", r.deadlineS, 60)
	equal(t, "mean DoD", r.meanDoD, plotter.XYs{{}, {X: 3600, Y: 15}, {X: 7200, Y: 30}})
	equal(t, "deepest DoD", r.deepestDoD, plotter.XYs{{}, {X: 3600, Y: 30}, {X: 7200, Y: 60}})
	equal(t, "predicted is across", r.transfers[0], plotter.XY{X: 1.1, Y: 1})
	equal(t, "peaks", cdf(r.satellites, func(s results.Satellite) float64 { return s.PeakDoDPct }),
		plotter.XYs{{}, {Y: 25}, {X: 20, Y: 50}, {X: 40, Y: 75}, {X: 60, Y: 100}})
	lives := cdf(r.satellites, func(s results.Satellite) float64 { return s.LifeYears })
	if last := lives[len(lives)-1]; last.Y != 75 || math.IsInf(last.X, 0) {
		t.Errorf("with one battery that is never discharged, life ends at %v", last)
	}
}

func TestOnlyLikeRunsShareAFigure(t *testing.T) {
	var runs []*run
	for _, spec := range [][]string{
		{"oec", "power.battery=100Wh"}, {"phoenix", "power.battery=100Wh"}, {"oec", "power.battery=100Wh"},
		{"oec", "power.battery=40Wh"}, {"oec", "power.battery=60Wh"},
	} {
		r, err := load(simulated(t, t.TempDir(), spec[0], spec[1:]...))
		check(t, err)
		runs = append(runs, r)
	}
	s := arrange(runs)
	got := s.metricTable(meanPeakDoD)
	equal(t, "header", got.Header, []string{"", "phoenix", "oec", "oec #2"})
	equal(t, "rows", got.Rows, [][]string{
		{"power.battery 40Wh", "", "30.0", ""}, {"power.battery 60Wh", "", "30.0", ""}, {"power.battery 100Wh", "30.0", "30.0", "30.0"},
	})
	equal(t, "sweeps", len(s.sweeps()), 1)
	equal(t, "curves of sunlight", s.sunlitFigures()[0].series, 1)
}

func TestValuesAreInTheirNaturalOrder(t *testing.T) {
	for _, pair := range [][2]string{{"summer", "autumn"}, {"30s", "1m"}, {"100Mbps", "1Gbps"}, {"500kB", "2MB"}, {"5 W", "30 W"}, {"0.25", "0.5"}} {
		if compareValues(pair[0], pair[1]) >= 0 {
			t.Errorf("%s is not before %s", pair[0], pair[1])
		}
	}
}

func TestPageAndFigures(t *testing.T) {
	root, out := t.TempDir(), filepath.Join(t.TempDir(), "out")
	const hostile = `<b>é&`
	simulated(t, filepath.Join(root, "a", "deep"), "oec", "power.compute=30W")
	finish(t, start(t, filepath.Join(root, "b"), results.Emulated, hostile),
		record.Fidelity{Flaws: []record.Flaw{{Cause: "<script>slow</script>", Advice: "set dilation=2"}}})
	made, err := Write(t.Context(), []string{root, filepath.Join(root, "b")}, out)
	check(t, err)
	equal(t, "runs", made.Runs, 2)
	equal(t, "doubts", made.Doubtful, []string{filepath.Join(root, "b")})

	page := readFile(t, made.Page)
	contains(t, page, "Do not rely on the numbers of 1 of these 2 runs", "&lt;script&gt;slow", "set dilation=2", "30.0*")
	if outside := regexp.MustCompile(`<script|<b>é|(src|href)="(https?:|//)`).FindString(page); outside != "" {
		t.Errorf("the page holds %q", outside)
	}
	equal(t, "images in the page", strings.Count(page, `src="data:image/svg`), made.Figures)
	for _, name := range []string{
		"dod-cdf-30-w", "processed-30-w", "decisions-30-w", "deadlines-30-w", "completion-cdf-30-w", "life-cdf-30-w", "dod-time-30-w",
		"transfer-60-w", "probes-60-w", "dod-by-computing-power", "life-by-computing-power", "sunlit-cdf", "life-model",
	} {
		contains(t, page, `href="./figures/`+name+`.pdf"`)
		svg := readFile(t, out, "figures", name+".svg")
		var err error
		for decoder := xml.NewDecoder(strings.NewReader(svg)); err == nil; {
			_, err = decoder.Token()
		}
		if !errors.Is(err, io.EOF) || strings.Contains(svg, "NaN") || strings.Contains(svg, "Inf") {
			t.Errorf("%s.svg is not well formed: %v", name, err)
		}
	}
	text, err := exec.Command(testenv.Program(t, "pdftotext"), "-enc", "UTF-8", filepath.Join(out, "figures", "transfer-60-w.pdf"), "-").Output()
	check(t, err)
	contains(t, string(text), hostile, "not faithful", "median error 10.0 %, 95th percentile 10.0 %, worst 10.0 %", "Predicted (s)")
}

func TestAShortRunIsMarkedInTablesAndFigures(t *testing.T) {
	root := t.TempDir()
	simulated(t, filepath.Join(root, "long"), "l2d2", "power.compute=30W")
	w := start(t, filepath.Join(root, "short"), results.Simulated, "l2d2")
	check(t, w.Task(record.Task{ID: 1, Created: record.At(0), Deadline: record.At(3 * time.Hour), Status: record.Pending}))
	_, err := w.Close(results.End{At: 2 * time.Hour, Fidelity: record.Fidelity{OK: true}})
	check(t, err)
	made, err := Write(t.Context(), []string{root}, filepath.Join(root, "report"))
	check(t, err)
	page := readFile(t, made.Page)
	contains(t, page, "Too short to judge deadlines", "--duration 36h", "<td>0 to 100</td>", "<td>50.00</td>", "Tasks pending at the end")
	figure := func(name string) string { return readFile(t, root, "report", "figures", name+".svg") }
	contains(t, figure("missed-by-computing-power"), "0 to 100", "still pending")
	contains(t, figure("deadlines-60-w"), "too short")
	if strings.Contains(page, "<td>0.00</td>") || strings.Contains(figure("deadlines-30-w"), "too short") {
		t.Error("the short run shows no misses, or the long one is marked")
	}
}

func TestKilledRunOpens(t *testing.T) {
	w := start(t, t.TempDir(), results.Emulated, "phoenix")
	defer w.Close(results.End{})
	check(t, w.Checkpoint(time.Second, []record.Task{{ID: 1, Created: record.At(0), Deadline: record.At(time.Minute)}}, record.Fidelity{OK: true}))
	made, err := Write(t.Context(), []string{w.Dir()}, filepath.Join(t.TempDir(), "killed run.html"))
	check(t, err)
	contains(t, readFile(t, made.Page), "Do not rely on", "or it was killed", "1 created: 0 on time, 0 late, 0 failed, 1 pending", "./killed%20run-figures/")
}

func TestOnlyAnEarlierReportIsReplaced(t *testing.T) {
	w := start(t, t.TempDir(), results.Simulated, "oec")
	_, err := w.Close(results.End{Fidelity: record.Fidelity{OK: true}})
	check(t, err)
	dirs, out := []string{w.Dir()}, t.TempDir()
	refused := func(path string) {
		t.Helper()
		check(t, os.MkdirAll(filepath.Dir(path), 0o777))
		check(t, os.WriteFile(path, []byte("mine"), 0o666))
		if _, err := Write(t.Context(), dirs, out); !errors.As(err, new(InputError)) {
			t.Errorf("over %s: %v", path, err)
		}
		equal(t, path, readFile(t, path), "mine")
		check(t, os.Remove(path))
	}
	refused(filepath.Join(out, "index.html"))
	refused(filepath.Join(out, "figures", "life-model.pdf"))

	mine := filepath.Join(out, "figures", "mine.svg")
	check(t, os.WriteFile(mine, []byte("mine"), 0o666))
	for range 2 {
		_, err := Write(t.Context(), dirs, out)
		check(t, err)
	}
	equal(t, mine, readFile(t, mine), "mine")
	contains(t, readFile(t, out, "index.html"), "Fidelity: ok", "was interrupted at 0 s of 2h")
}

func TestBadArguments(t *testing.T) {
	empty, good := t.TempDir(), simulated(t, t.TempDir(), "oec")
	for arg, want := range map[string]string{
		empty: "holds no summary.json", filepath.Join(empty, "gone"): "name a folder", filepath.Join(good, "tasks.csv"): "is a file",
	} {
		if _, err := Write(t.Context(), []string{good, arg}, empty); !errors.As(err, new(InputError)) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", arg, err)
		}
	}
	stopped, stop := context.WithCancel(t.Context())
	stop()
	if _, err := Write(stopped, []string{good}, empty); !errors.Is(err, context.Canceled) {
		t.Errorf("after a cancel: %v", err)
	}
	entries, _ := os.ReadDir(empty)
	equal(t, "files written", len(entries), 0)
}
