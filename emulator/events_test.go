//go:build linux

package emulator_test

import (
	"context"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/phoenix-testbed/testbed/emulator"
)

// Events of one instant happen in the order written, and stop is the last of them.
func TestInjectEventsKeepTheirOrderAndLoseNoTask(t *testing.T) {
	const scenario = `
duration: 1h
scheduler: local
constellation: {shells: [{pattern: delta, planes: 1, per_plane: 6, altitude: 2000km, inclination: 50}]}
events:
  - {at: 0s, action: fail, node: sat-0-0}
  - {at: 0s, action: inject, from: sat-0-0}
  - {at: 0s, action: inject, from: sat-0-1, compute: 2h, wait: true}
  - {at: 0s, action: inject, trace: trace.csv}
  - {at: 0s, action: inject, from: sat-0-3, compute: 2h}
  - {at: 0s, action: stop}
`
	const trace = "at,from,size,compute,deadline\n0s,sat-0-2,1MB,2h,5m\n2h,sat-0-2,1MB,1s,5m\n"
	o := options(t)
	for file, text := range map[string]string{o.Scenario: scenario, filepath.Join(filepath.Dir(o.Scenario), "trace.csv"): trace} {
		if err := os.WriteFile(file, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	var warned atomic.Bool
	o.Notice = func(text string) {
		if strings.Contains(text, "1 of the trace's 2 tasks will not be created") {
			warned.Store(true)
		}
	}
	run, err := emulator.Start(context.Background(), o)
	if err == nil {
		err = run.Wait()
	}
	if err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(filepath.Join(run.Results(), "tasks.csv"))
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, row := range rows[1:] {
		got = append(got, fmt.Sprint(row[0], " ", row[1], " ", row[slices.Index(rows[0], "status")]))
	}
	slices.Sort(got)
	want := []string{"1000000001 sat-0-0 failed", "1000000002 sat-0-1 pending", "1000000003 sat-0-2 pending", "1000000005 sat-0-3 pending"}
	if !slices.Equal(got, want) || !warned.Load() {
		t.Errorf("warned of the trace: %t; rows:\n got %q\nwant %q", warned.Load(), got, want)
	}
}

func TestACommandThatNoAgentCouldStartIsRefusedWithAWayOut(t *testing.T) {
	o := options(t)
	trace := filepath.Join(t.TempDir(), "trace.csv")
	if err := os.WriteFile(trace, []byte("at,from,size,compute,deadline\n0s,sat-0-2,1MB,1s,5m\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	run, err := emulator.Start(ctx, o)
	if err != nil {
		t.Fatal(err)
	}
	for _, args := range []string{`{"from": "sat-0-0", "command": "true"}`, fmt.Sprintf(`{"trace": %q, "command": "true"}`, trace)} {
		if _, err := run.Do(ctx, "inject", []byte(args)); err == nil || !strings.Contains(err.Error(), "give a workload or an inject event a `command`") {
			t.Errorf("%s: %v", args, err)
		}
	}
	cancel()
	if err := run.Wait(); err != nil {
		t.Error(err)
	}
}
