package compare

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

func TestParseAxis(t *testing.T) {
	for text, want := range map[string][]string{
		"a=1, 2":                 {"1", "2"},
		"a={x: 1, y: [2,3]},b=c": {"{x: 1, y: [2,3]}", "b=c"},
		`a="x,y",o'clock`:        {`"x,y"`, "o'clock"},
		"a":                      nil,
		"=1":                     nil,
		"a=1,,2":                 nil,
		"a=[1,2":                 nil,
	} {
		axis, err := ParseAxis(text)
		if (err != nil) != (want == nil) || !slices.Equal(axis.Values, NewAxis("a", want).Values) {
			t.Errorf("%s: %v, %v", text, axis, err)
		}
	}
}

func TestCells(t *testing.T) {
	cells, err := Cells([]Axis{Seasons(time.Date(2024, 1, 1, 4, 0, 0, 0, time.UTC)), NewAxis("name", []string{"../a", "..:A"})})
	if err != nil || len(cells) != 8 || cells[2].Folder != "3-summer-a" ||
		!slices.Equal(cells[2].Sets, []string{"start=2024-06-21T04:00:00Z", "name=../a"}) {
		t.Errorf("%v, %v", cells, err)
	}
	for _, axes := range [][]Axis{
		{NewAxis("a", []string{"1", "1"})},
		{NewAxis("a", nil)},
		{NewAxis("start", []string{"x"}), Seasons(time.Time{})},
	} {
		if _, err := Cells(axes); err == nil {
			t.Errorf("%v was accepted", axes)
		}
	}
}

func compare(policies ...string) (*Comparison, error) {
	cells, err := Cells([]Axis{NewAxis("scheduler", policies)})
	if err != nil {
		return nil, err
	}
	return New(cells, func(sets []string) (*scenario.Scenario, error) {
		return scenario.Load("small", append(sets, "warmup=10s"))
	})
}

func TestEachCellGetsItsOwnResults(t *testing.T) {
	comparison, err := compare("local", "l2d2", "oec")
	if err != nil {
		t.Fatal(err)
	}
	var done atomic.Int64
	rows, err := comparison.Run(t.Context(), t.TempDir(), 2, &done)
	if err != nil || len(rows) != 3 || time.Duration(done.Load()) != comparison.Length {
		t.Fatalf("%d rows, %v of %v done, %v", len(rows), time.Duration(done.Load()), comparison.Length, err)
	}
	if rows[0].Decisions.Local.Pct != 100 || rows[1].Decisions.Ground.Pct != 100 || rows[2].Decisions.Peer.Count == 0 {
		t.Errorf("the rows do not match their policies: %+v", rows)
	}
	saved, err := results.ReadSummary(rows[1].Dir)
	if err != nil || !slices.Equal(saved.Run.Varied, []results.Setting{{Key: "scheduler", Value: "l2d2"}}) {
		t.Errorf("saved %+v, %v", saved.Run, err)
	}
	var table strings.Builder
	if err := WriteTable(&table, rows); err != nil || !strings.Contains(table.String(), "\nl2d2  ") {
		t.Errorf("%v\n%s", err, table.String())
	}
}

func TestABadCellIsFoundBeforeAnyRuns(t *testing.T) {
	if _, err := compare("local", "phenix"); err == nil || !strings.Contains(err.Error(), "scheduler=phenix") {
		t.Errorf("got %v", err)
	}
}
