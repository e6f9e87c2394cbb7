package swarm

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

func constellation(t *testing.T, name string, sets ...string) *topology.Constellation {
	t.Helper()
	s, err := scenario.Load(name, sets)
	if err != nil {
		t.Fatal(err)
	}
	constellation, err := topology.New(s)
	if err != nil {
		t.Fatal(err)
	}
	return constellation
}

func TestGridIsCutOnceBetweenHosts(t *testing.T) {
	constellation := constellation(t, "oneweb-winter")
	owner := place(constellation, []float64{4, 4, 8})
	crossing := map[topology.LinkKind]int{}
	for _, link := range constellation.Snapshot(0, topology.Conditions{}).Links {
		if owner[link.A] != owner[link.B] {
			crossing[link.Kind]++
		}
	}
	// Two cuts through planes of 40.
	if crossing[topology.ISL] == 0 || crossing[topology.ISL] > 80 || crossing[topology.Ground] != 0 {
		t.Errorf("links between hosts: %v", crossing)
	}
	counts := make([]int, 3)
	for _, host := range owner {
		counts[host]++
	}
	for host, share := range []float64{0.25, 0.25, 0.5} {
		if want := share * float64(len(owner)); math.Abs(float64(counts[host])-want) > 40 {
			t.Errorf("host %d has %d nodes, more than a plane from its %.0f", host, counts[host], want)
		}
	}
}

func TestPlanesAreSplitOnlyForMoreHosts(t *testing.T) {
	constellation := constellation(t, "small")
	owner := place(constellation, slices.Repeat([]float64{1}, len(constellation.Planes)+2))
	if used := len(slices.Compact(slices.Sorted(slices.Values(owner)))); used != len(constellation.Planes)+2 {
		t.Errorf("%d hosts have nodes: %v", used, owner)
	}
}

func TestEveryHostGetsARunOfGroups(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rapid.SliceOfN(rapid.IntRange(1, 60), 1, 80).Draw(t, "sizes")
		weights := rapid.SliceOfN(rapid.Float64Range(0.1, 128), 1, 10).Draw(t, "weights")
		hosts := divide(sizes, rapid.IntRange(0, 300).Draw(t, "held"), weights)
		used := len(slices.Compact(slices.Clone(hosts)))
		if len(hosts) != len(sizes) || !slices.IsSorted(hosts) || used != min(len(sizes), len(weights)) {
			t.Fatalf("got %v", hosts)
		}
	})
}
