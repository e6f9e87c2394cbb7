package workload

import (
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

func constellation(t *testing.T, sets ...string) *topology.Constellation {
	t.Helper()
	sc, err := scenario.Parse("test.yaml", []byte(`
start: 2023-12-22T04:00:00Z
duration: 110m
constellation:
  shells: [{pattern: star, planes: 6, per_plane: 4, altitude: 1200km, inclination: 87.9}]
workloads: [{preset: wildfire}]
`), sets)
	if err != nil {
		t.Fatal(err)
	}
	c, err := topology.New(sc)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// The generator skips the time in which a satellite is far from the region.
func TestCapturesAreThoseOfLookingAtEveryShot(t *testing.T) {
	for _, region := range []string{"amazon", "{south: 70, north: 90, west: 170, east: -160}", "{south: -5, north: 5, west: 0, east: 170}"} {
		c := constellation(t, "workloads.0.region="+region)
		g := New(c)
		var want, got []int64
		for _, camera := range g.cameras {
			for at := camera.phase; at < c.Scenario.Duration; at += 5 * time.Second {
				if place, _ := c.Place(camera.satellite, at); camera.workload.Region.Contains(place.LatDeg, place.LonDeg) {
					want = append(want, int64(at/time.Second)*100+int64(camera.satellite))
				}
			}
		}
		slices.Sort(want)
		for at := time.Duration(0); at < 2*time.Hour; at += 7 * time.Second {
			for _, capture := range g.Until(at) {
				got = append(got, int64(capture.Created/time.Second)*100+int64(capture.Source))
				if capture.ID != uint64(len(got)) || capture.Deadline != capture.Created+5*time.Minute {
					t.Fatalf("capture %d: %+v", len(got), capture)
				}
			}
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: %d captures, want %d", region, len(got), len(want))
		}
	}
}

func TestPlanesPredictTheDemand(t *testing.T) {
	c := constellation(t)
	g := New(c)
	planes := g.Planes(0)
	demand := make([]time.Duration, len(planes))
	for _, capture := range g.Until(c.Period()) {
		demand[c.Nodes[capture.Source].Plane] += capture.Compute
	}
	lent := 0
	for i, plane := range planes {
		// Each pass of its four satellites can be off by a shot at either end.
		if (plane.Demand - demand[i]).Abs() > 8*51*time.Second {
			t.Errorf("plane %d: predicted %v, created %v", i, plane.Demand, demand[i])
		}
		if ratio := float64(plane.Sunlit) / float64(4*c.Period()); ratio < 0.67 || ratio > 1 {
			t.Errorf("plane %d is sunlit for %g of the time", i, ratio)
		}
		lent += len(plane.Set) - 1
	}
	if lent == 0 || planes[0].West != -1 || planes[0].East != 1 || planes[5].East != -1 {
		t.Errorf("idle planes should be lent, and a star has a seam: %+v", planes)
	}
}
