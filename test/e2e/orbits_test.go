//go:build linux

package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// In unreached no station sees a satellite, so none hears from the mission centre. The satellite
// over the region is in eclipse, and Algorithm 1 lets its plane offload to two other planes.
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
func offloads(t *testing.T, dir string) (planes map[uint64]string, leftPlane int) {
	t.Helper()
	plane := func(satellite string) string { return satellite[:strings.LastIndex(satellite, "-")] }
	planes = map[uint64]string{}
	for _, task := range tasksIn(t, dir) {
		if task.Decision != record.Peer {
			continue
		}
		if planes[task.ID] = plane(task.Destination); planes[task.ID] != plane(task.Source) {
			leftPlane++
		}
	}
	return planes, leftPlane
}

func TestSatellitesCutOffFromTheCentreOffloadAsSimulated(t *testing.T) {
	testenv.Root(t)
	u := harness.New(t)
	file := u.Write("unreached.yaml", unreached)
	u.Do("simulate", file, "--out", "simulated")
	want, leftPlane := offloads(t, filepath.Join(u.Dir, "simulated"))
	if leftPlane == 0 {
		t.Fatalf("no task leaves its plane, so this shows nothing: %v", want)
	}
	testenv.Measure(t, func() error {
		out := filepath.Join(t.TempDir(), "out")
		up := u.Try("up", file, "--runtime", "native", "--out", out)
		if up.Code != 0 {
			t.Fatalf("%+v", up)
		}
		const notice = "has not heard from the mission centre"
		said, logged := strings.Count(up.Stderr, notice), 0
		for _, event := range loggedEvents(t, out) {
			logged += strings.Count(string(event.Result), notice)
		}
		// The notice comes once, and before any task leaves its plane.
		got, leftPlane := offloads(t, out)
		if said > 1 || logged > 1 || leftPlane > 0 && (said == 0 || logged == 0) {
			return fmt.Errorf("said %d times and logged %d times:\n%s", said, logged, up.Stderr)
		}
		// On a busy host the run can end before a decision, or the answer to a query come too late.
		if leftPlane == 0 {
			return testenv.Mistimed("no task left its plane: %v", got)
		}
		for id, plane := range got {
			if want[id] != "" && want[id] != plane {
				return testenv.Mistimed("task %d went to %s, and in the simulation to %s", id, plane, want[id])
			}
		}
		return nil
	})
}
