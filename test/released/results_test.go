package released

import (
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"html"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// onlyUnderLoad are the fields of a verdict that a healthy run leaves out.
var onlyUnderLoad = []string{".fidelity.unasked_drops", ".fidelity.cpu_saturated_pct", ".fidelity.probes_lost"}

func TestSimulatedResults(t *testing.T) {
	t.Parallel()
	for _, release := range releases(t) {
		kept := filepath.Join(release, "simulated")
		if recording() {
			recordResults(t, kept, "simulate", "simulated.yaml")
		}
		checkReport(t, kept)

		f, u := observe(t), newUser(t, kept)
		u.Do("simulate", "scenario.yaml")
		out, _ := filepath.Glob(filepath.Join(u.Dir, "runs", "released-simulated-*")) // the pattern is valid
		if len(out) != 1 {
			t.Fatalf("without --out, the results are not in runs/NAME-TIME: found %q", out)
		}
		checkRepeat(t, kept, out[0])
		f.addResults(out[0])
		f.keepIn(kept + "-files.txt")
	}
}

func TestEmulatedResults(t *testing.T) {
	t.Parallel()
	for _, release := range releases(t) {
		kept := filepath.Join(release, "emulated")
		if recording() {
			testenv.Root(t)
			recordResults(t, kept, "up", "emulated.yaml", "--runtime", "native")
		}
		checkReport(t, kept)

		t.Run("simulate", func(t *testing.T) {
			u := newUser(t, kept)
			u.Do("simulate", "scenario.yaml", "--out", "again")
			checkRepeat(t, kept, filepath.Join(u.Dir, "again"))
		})
		t.Run("up", func(t *testing.T) {
			testenv.Root(t)
			f, u := observe(t), newUser(t, kept)
			u.Do("up", "scenario.yaml", "--runtime", "native", "--out", "again")
			checkRepeat(t, kept, filepath.Join(u.Dir, "again"))
			f.addResults(filepath.Join(u.Dir, "again"))
			f.forget(append(onlyUnderLoad, ".fidelity.flaws")...)
			f.keepIn(kept + "-files.txt")
		})
	}
}

// recordResults runs a command, and keeps its results as they are.
func recordResults(t *testing.T, kept string, command ...string) {
	u := newUser(t, inputs)
	u.Do(append(command, "--out", "out")...)
	check(t, os.CopyFS(kept, os.DirFS(filepath.Join(u.Dir, "out"))))
	check(t, filepath.WalkDir(kept, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.Contains(read(t, path), u.Dir) {
			t.Errorf("%s holds a path of this machine", path)
		}
		return err
	}))
}

// summary is the part of summary.json that other files are checked against.
type summary struct {
	State    string
	TimeS    float64 `json:"time_s"`
	Scenario struct{ Satellites, Stations int }
	Tasks    struct {
		Created, Late, Failed, Pending int
		OnTime                         int `json:"on_time"`
	}
	DoD struct {
		MeanPeakPct float64 `json:"mean_peak_pct"`
		MaxPct      float64 `json:"max_pct"`
	}
	Fidelity struct{ Flaws []struct{ Cause string } }
}

func readSummary(t *testing.T, dir string) (s summary) {
	t.Helper()
	check(t, json.Unmarshal([]byte(read(t, dir, "summary.json")), &s))
	return s
}

// checkRepeat checks that two runs were the same experiment. What came of it may differ, as the model improves.
func checkRepeat(t *testing.T, kept, again string) {
	t.Helper()
	was, now := readSummary(t, kept), readSummary(t, again)
	if now.State != "complete" || now.TimeS != was.TimeS || now.Scenario != was.Scenario || now.Tasks.Created != was.Tasks.Created || now.Tasks.OnTime == 0 {
		t.Errorf("%s/scenario.yaml gave\n\t%+v\nand now gives\n\t%+v", kept, was, now)
	}
}

// addResults adds the columns and fields of the files in a results folder.
func (f facts) addResults(dir string) {
	entries, err := os.ReadDir(dir)
	check(f.t, err)
	for _, entry := range entries {
		switch name := entry.Name(); filepath.Ext(name) {
		case ".json":
			f.addJSON(name, read(f.t, dir, name))
		case ".jsonl":
			for line := range strings.Lines(read(f.t, dir, name)) {
				f.addJSON(name, line)
			}
		case ".csv":
			header, _, _ := strings.Cut(read(f.t, dir, name), "\n")
			for column := range strings.SplitSeq(header, ",") {
				f.add(name, "column "+column)
			}
		default:
			f.add(name, "exists")
		}
	}
}

// readTable returns the rows of a CSV file, each by its columns' names.
func readTable(t *testing.T, path ...string) (rows []map[string]string) {
	lines, err := csv.NewReader(strings.NewReader(read(t, path...))).ReadAll()
	check(t, err)
	for _, cells := range lines[1:] {
		row := map[string]string{}
		for i, column := range lines[0] {
			row[column] = cells[i]
		}
		rows = append(rows, row)
	}
	return rows
}

var tableCell = regexp.MustCompile(`<td[^>]*>([^<]*)`)

// checkReport checks that the report of a kept folder has its numbers, and every figure that the release drew.
func checkReport(t *testing.T, kept string) {
	f, u := observe(t), newUser(t, kept)
	u.Do("report", ".")

	page := html.UnescapeString(read(t, u.Dir, "report", "index.html"))
	var cells []string
	for _, match := range tableCell.FindAllStringSubmatch(page, -1) {
		cells = append(cells, strings.TrimSuffix(match[1], "*")) // the mark of an unfaithful run
	}
	s := readSummary(t, kept)
	for what, want := range map[string]string{
		"tasks":         strconv.Itoa(s.Tasks.Created),
		"tasks on time": strconv.Itoa(s.Tasks.OnTime),
		"failed tasks":  strconv.Itoa(s.Tasks.Failed),
		"mean peak DoD": fmt.Sprintf("%.1f", s.DoD.MeanPeakPct),
		"deepest DoD":   fmt.Sprintf("%.1f", s.DoD.MaxPct),
	} {
		if !slices.Contains(cells, want) {
			t.Errorf("%s: the report lacks the %s, %s, among %q", kept, what, want, cells)
		}
	}
	for _, flaw := range s.Fidelity.Flaws {
		if !strings.Contains(page, flaw.Cause) {
			t.Errorf("%s: the report does not say that %s", kept, flaw.Cause)
		}
	}
	f.addFigures(u)
	f.keepIn(kept + "-report.txt")
}

// addFigures adds each figure of a report. One is drawn only if its rows were read.
func (f facts) addFigures(u *harness.User) {
	dir := filepath.Join(u.Dir, "report", "figures")
	entries, err := os.ReadDir(dir)
	check(f.t, err)
	for _, entry := range entries {
		text := read(f.t, dir, entry.Name())
		var root struct{ XMLName xml.Name }
		switch {
		case strings.HasPrefix(text, "%PDF-") && strings.Contains(text, "%%EOF"):
			f.add(entry.Name(), "is a whole PDF")
		case xml.Unmarshal([]byte(text), &root) == nil && root.XMLName.Local == "svg":
			f.add(entry.Name(), "is a whole SVG")
		}
	}
}
