package topology_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

func BenchmarkSnapshot(b *testing.B) {
	c := topotest.New(b, topotest.Starlink, 40)
	for at := time.Duration(0); b.Loop(); at += time.Second {
		c.Forget(at)
		c.Snapshot(at, calm)
	}
}

// BenchmarkForecast is what bring-up asks for: two orbits of 1,584 satellites.
func BenchmarkForecast(b *testing.B) {
	for _, stations := range []int{40, 260} {
		for _, rule := range []string{"hold", "nearest"} {
			b.Run(fmt.Sprintf("%d-stations-%s", stations, rule), func(b *testing.B) {
				s := topotest.Scenario(b, topotest.Starlink, stations, "ground_stations.handover="+rule)
				for b.Loop() {
					c := topotest.Build(b, s)
					for satellite := range topology.NodeID(c.Satellites) {
						c.Sunlight(satellite, 0, 2*c.Period())
						c.Contacts(satellite, 0, 2*c.Period())
					}
				}
			})
		}
	}
}

// BenchmarkEveryElevation is the baseline: one of the 11,478 seconds of that
// forecast, by looking from each of 260 stations at each satellite.
func BenchmarkEveryElevation(b *testing.B) {
	c := topotest.New(b, topotest.Starlink, 260)
	s := c.Snapshot(0, calm)
	for b.Loop() {
		for station := topology.NodeID(c.Satellites); station < c.Center; station++ {
			place := s.Place(station)
			for _, position := range s.Positions[:c.Satellites] {
				place.LookAt(position)
			}
		}
	}
}
