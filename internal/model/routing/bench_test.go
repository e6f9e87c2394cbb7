package routing_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

const benchStations = 40

var benchShells = []struct{ name, shell string }{
	{"720", topotest.OneWeb},
	{"1584", topotest.Starlink},
	{"4408", "{pattern: delta, planes: 76, per_plane: 58, altitude: 550km, inclination: 53, phasing: 39}"},
	{"five-shells", topotest.Starlink + ", " +
		"{pattern: delta, planes: 72, per_plane: 22, altitude: 540km, inclination: 53.2, phasing: 39}, " +
		"{pattern: delta, planes: 36, per_plane: 20, altitude: 570km, inclination: 70, phasing: 11}, " +
		"{pattern: delta, planes: 6, per_plane: 58, altitude: 560km, inclination: 97.6, phasing: 1}, " +
		"{pattern: delta, planes: 4, per_plane: 43, altitude: 560km, inclination: 97.6, phasing: 1}"},
}

// BenchmarkWholeTables is bring-up, and the baseline for BenchmarkUpdate.
func BenchmarkWholeTables(b *testing.B) {
	for _, size := range benchShells {
		b.Run(size.name, func(b *testing.B) {
			c := topotest.New(b, size.shell, benchStations)
			s := c.Snapshot(0, topology.Conditions{})
			routes := 0
			for b.Loop() {
				routes = len(newRouter(b, c, nil).Update(s)[0])
			}
			b.ReportMetric(float64(routes), "routes")
			b.ReportMetric(float64(routes)/float64(len(c.Nodes)), "routes/node")
		})
	}
}

// BenchmarkUpdate times slots of one second, snapshot included.
func BenchmarkUpdate(b *testing.B) {
	for _, size := range benchShells {
		b.Run(size.name, func(b *testing.B) {
			c := topotest.New(b, size.shell, benchStations)
			router := newRouter(b, c, nil)
			router.Update(c.Snapshot(0, topology.Conditions{}))
			var counts []int
			total, waves := 0, 0
			for at := time.Second; b.Loop(); at += time.Second {
				update := router.Update(c.Snapshot(at, topology.Conditions{}))
				count := 0
				for _, wave := range update {
					count += len(wave)
				}
				counts, total, waves = append(counts, count), total+count, waves+len(update)
			}
			slices.Sort(counts)
			b.ReportMetric(float64(total)/float64(len(counts)), "changes/slot")
			b.ReportMetric(float64(counts[len(counts)*99/100]), "p99-changes")
			b.ReportMetric(float64(waves)/float64(len(counts)), "waves/slot")
		})
	}
}

// BenchmarkPath joins random satellites of 1,584.
func BenchmarkPath(b *testing.B) {
	c := topotest.New(b, topotest.Starlink, benchStations)
	s := c.Snapshot(0, topology.Conditions{})
	for name, path := range map[string]func(from, to topology.NodeID) (routing.Route, error){
		"finder":       routing.NewFinder(s).Path,
		"from-scratch": func(from, to topology.NodeID) (routing.Route, error) { return routing.Path(s, from, to) },
	} {
		b.Run(name, func(b *testing.B) {
			random := rand.New(rand.NewPCG(1, 2))
			for b.Loop() {
				if _, err := path(topology.NodeID(random.IntN(c.Satellites)), topology.NodeID(random.IntN(c.Satellites))); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkStretch reports how much longer than the shortest the paths are, a second apart.
func BenchmarkStretch(b *testing.B) {
	for _, size := range benchShells[:2] {
		b.Run(size.name, func(b *testing.B) {
			c := topotest.New(b, size.shell, 0)
			sum, worst := 0.0, 0.0
			for at := time.Duration(0); b.Loop(); at += time.Second {
				mean, most := stretch(b, c.Snapshot(at, topology.Conditions{}), 4)
				sum, worst = sum+mean, max(worst, most)
			}
			b.ReportMetric(100*sum/float64(b.N), "mean-%")
			b.ReportMetric(100*worst, "worst-%")
		})
	}
}
