//go:build linux

package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// In unreached no station sees a satellite. The one over the region is in eclipse,
// and Algorithm 1 lends its plane two others.
const unreached = `
name: unreached
start: 2023-12-22T06:10:00Z
duration: 3s
constellation:
  shells: [{pattern: star, planes: 6, per_plane: 6, altitude: 1200km, inclination: 88, phasing: 3}]
links: {isl: {through_earth: true}}
ground_stations: {min_elevation: 85, sites: [{name: blind, lat: 0, lon: 100}]}
workloads: [{name: w, region: amazon, interval: 200ms, size: 1kB, compute: 10ms, deadline: 1m}]
`

// offloads returns the plane that each task was sent to, and how many left their own.
func offloads(t *testing.T, dir string) (planes map[uint64]string, lent int) {
	t.Helper()
	plane := func(satellite string) string { return satellite[:strings.LastIndex(satellite, "-")] }
	planes = map[uint64]string{}
	folder, err := results.Open(dir)
	if err == nil {
		err = folder.Tasks(func(task record.Task) {
			if task.Decision != record.Peer {
				return
			}
			if planes[task.ID] = plane(task.Destination); planes[task.ID] != plane(task.Source) {
				lent++
			}
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	return planes, lent
}

func TestOutOfTheCentresReachUpOffloadsAsSimulateDoes(t *testing.T) {
	testenv.Root(t)
	u := harness.New(t)
	file := u.Write("unreached.yaml", unreached)
	u.Do("simulate", file, "--out", "simulated")
	want, lent := offloads(t, filepath.Join(u.Dir, "simulated"))
	if lent == 0 {
		t.Fatalf("no task leaves its plane, so this shows nothing: %v", want)
	}
	// On a busy host an answer to a query can come too late, or the run end before a decision.
	testenv.Measure(t, func() error {
		out := filepath.Join(t.TempDir(), "out")
		up := u.Try("up", file, "--runtime", "native", "--out", out)
		if up.Code != 0 {
			t.Fatalf("%+v", up)
		}
		got, lent := offloads(t, out)
		if lent == 0 {
			return fmt.Errorf("no task left its plane: %v", got)
		}
		for id, plane := range got {
			if want[id] != "" && want[id] != plane {
				return fmt.Errorf("task %d went to %s, and in the simulation to %s", id, plane, want[id])
			}
		}
		const notice = "has not heard from the mission centre"
		logged := 0
		for _, event := range loggedEvents(t, out) {
			logged += strings.Count(string(event.Result), notice)
		}
		if said := strings.Count(up.Stderr, notice); said != 1 || logged != 1 {
			t.Fatalf("said %d times and logged %d times:\n%s", said, logged, up.Stderr)
		}
		return nil
	})
}
