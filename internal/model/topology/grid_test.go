package topology_test

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

var calm topology.Conditions

// isls returns each satellite's ISL partners.
func isls(s *topology.Snapshot) [][]topology.NodeID {
	partners := make([][]topology.NodeID, s.Constellation.Satellites)
	for _, link := range s.Links {
		if link.Kind == topology.ISL {
			partners[link.A], partners[link.B] = append(partners[link.A], link.B), append(partners[link.B], link.A)
		}
	}
	return partners
}

// reach counts the satellites that ISLs join to the first.
func reach(partners [][]topology.NodeID) int {
	found, seen := []topology.NodeID{0}, map[topology.NodeID]bool{0: true}
	for i := 0; i < len(found); i++ {
		for _, id := range partners[found[i]] {
			if !seen[id] {
				seen[id], found = true, append(found, id)
			}
		}
	}
	return len(found)
}

// StarPerf once left the last polar plane without ISLs of its own.
func TestDegreesAtTheSeam(t *testing.T) {
	c := topotest.New(t, topotest.OneWeb, 0)
	for _, at := range []time.Duration{0, 13 * time.Minute} {
		for id, partners := range isls(c.Snapshot(at, calm)) {
			node := c.Nodes[id]
			want := []topology.NodeID{c.Planes[node.Plane][(node.Index+1)%40], c.Planes[node.Plane][(node.Index+39)%40]}
			for _, plane := range []int{node.Plane - 1, node.Plane + 1} {
				if plane >= 0 && plane < 18 {
					want = append(want, c.Planes[plane][node.Index])
				}
			}
			if slices.Sort(want); !slices.Equal(partners, want) {
				t.Fatalf("%s links to %v, want %v", node.Name, partners, want)
			}
		}
	}
}

func TestDeltaClosesOntoTheNearestSatellites(t *testing.T) {
	for _, phasing := range []int{0, 1, 11, 17, 23} {
		c := topotest.New(t, fmt.Sprintf("{pattern: delta, planes: 24, per_plane: 20, altitude: 550km, inclination: 53, phasing: %d}", phasing), 0)
		partners := isls(c.Snapshot(0, calm))
		for id := range partners {
			if len(partners[id]) != 4 {
				t.Fatalf("phasing %d: %s links to %v", phasing, c.Nodes[id].Name, partners[id])
			}
		}
		last, sums := c.Planes[23][3], make([]float64, 20)
		for step := range time.Duration(16) {
			s := c.Snapshot(c.Period()*step/16, calm)
			for index := range sums {
				sums[index] += math.Pow(s.Positions[last].Distance(s.Positions[index]), 2)
			}
		}
		if nearest := slices.Index(sums, slices.Min(sums)); int(partners[last][0]) != nearest {
			t.Errorf("phasing %d: sat-23-3 links to sat-0-%d, but sat-0-%d is nearer", phasing, partners[last][0], nearest)
		}
	}
}

func TestTinyShellsHaveEachLinkOnce(t *testing.T) {
	for shape, want := range map[[2]int]int{{1, 1}: 0, {1, 2}: 1, {2, 1}: 1, {2, 2}: 4, {3, 1}: 3, {3, 3}: 18} {
		shell := fmt.Sprintf("{pattern: delta, planes: %d, per_plane: %d, altitude: 550km, inclination: 53, phasing: 0}", shape[0], shape[1])
		if got := topotest.New(t, shell, 0, "links.isl.through_earth=true").Snapshot(0, calm).Links; len(got) != want {
			t.Errorf("%v: %d links, want %d", shape, len(got), want)
		}
	}
}

func TestTheEarthBlocksLinks(t *testing.T) {
	// At 550 km a chord clears 80 km if it spans less than 42.45°.
	for perPlane, want := range map[int]int{8: 0, 9: 9} {
		c := topotest.New(t, fmt.Sprintf("{pattern: star, planes: 1, per_plane: %d, altitude: 550km, inclination: 53}", perPlane), 0)
		links := c.Snapshot(0, calm).Links
		if len(links) != want {
			t.Errorf("%d in a plane: %d links, want %d", perPlane, len(links), want)
		}
		chordKm := 2 * (6378.137 + 550) * math.Sin(math.Pi/float64(perPlane))
		for _, link := range links {
			if math.Abs(link.DistanceKm-chordKm) > 1e-6 || math.Abs(link.AB.Delay.Seconds()-chordKm/299792.458) > 1e-9 || link.AB != link.BA {
				t.Errorf("%+v, want %g km at the speed of light", link, chordKm)
			}
		}
	}
}

func TestLatitudeLimit(t *testing.T) {
	all := topotest.New(t, topotest.OneWeb, 0).Snapshot(time.Minute, calm)
	limited := topotest.New(t, topotest.OneWeb, 0, "links.isl.max_latitude=60").Snapshot(time.Minute, calm)
	for _, link := range all.Links {
		high := max(math.Abs(all.Place(link.A).LatDeg), math.Abs(all.Place(link.B).LatDeg)) > 60
		across := all.Constellation.Nodes[link.A].Plane != all.Constellation.Nodes[link.B].Plane
		if _, up := limited.Link(link.B, link.A); up == (high && across) {
			t.Fatalf("%v: up is %t, though high is %t and across is %t", link.LinkKey, up, high, across)
		}
	}
}

func TestWalkerGeometry(t *testing.T) {
	c := topotest.New(t, topotest.OneWeb, 0)
	s := c.Snapshot(0, calm)
	const plane, index = 5, 7
	sinNode, cosNode := math.Sincos(180.0 * plane / 18 * orbit.Degree)
	sinU, cosU := math.Sincos((360.0*index/40 + 360.0*9*plane/720) * orbit.Degree)
	sinI, cosI := math.Sincos(87.9 * orbit.Degree)
	want := orbit.Vector{X: cosNode*cosU - sinNode*sinU*cosI, Y: sinNode*cosU + cosNode*sinU*cosI, Z: sinU * sinI}.Scale(6378.137 + 1200)
	id := c.Planes[plane][index]
	if off := s.Positions[id].Distance(orbit.RotationAt(c.Scenario.Start).Fixed(want)); off > 1e-6 {
		t.Errorf("%s is %g km from its place", c.Nodes[id].Name, off)
	}
	if place, err := c.Place(id, 0); err != nil || place != s.Place(id) {
		t.Errorf("Place gives %v, the snapshot %v: %v", place, s.Place(id), err)
	}
}

func TestUnevenPlanes(t *testing.T) {
	s := topotest.Scenario(t, topotest.OneWeb, 0)
	shell := &s.Shells[0]
	shell.Walker, shell.Planes = nil, shell.Planes[:3]
	// The middle plane loses three satellites, and its list starts elsewhere.
	middle := slices.Delete(slices.Clone(shell.Planes[1]), 4, 7)
	shell.Planes[1] = slices.Concat(middle[20:], middle[:20])
	c := topotest.Build(t, s)
	snapshot := c.Snapshot(0, calm)
	for id, partners := range isls(snapshot) {
		if node := c.Nodes[id]; node.Plane == 1 && len(partners) != 4 || node.Plane != 1 && len(partners) > 3 {
			t.Errorf("%s links to %v", node.Name, partners)
		}
	}
	for _, link := range snapshot.Links {
		// Abreast, within half a spacing, neighbours are at most 1,500 km apart.
		if c.Nodes[link.A].Plane != c.Nodes[link.B].Plane && link.DistanceKm > 1500 {
			t.Errorf("%v is %.0f km long", link.LinkKey, link.DistanceKm)
		}
	}
}

func TestRealFleets(t *testing.T) {
	for file, planes := range map[string]int{"oneweb-2024-07-16.tle": 12, "iridium-next-2024-07-16.tle": 6} {
		c := topotest.New(t, fmt.Sprintf("{file: %q}", testenv.Shared(t, "orbits", file)), 0)
		for _, at := range []time.Duration{0, 3 * time.Hour} {
			partners := isls(c.Snapshot(at, calm))
			most := len(slices.MaxFunc(partners, func(a, b []topology.NodeID) int { return len(a) - len(b) }))
			if len(c.Planes) != planes || reach(partners) != c.Satellites || most != 4 {
				t.Errorf("%s at %s: %d planes, %d of %d joined, up to %d ISLs each", file, at, len(c.Planes), reach(partners), c.Satellites, most)
			}
		}
	}
}

func TestNearestNeighbours(t *testing.T) {
	s := topotest.Scenario(t, "{pattern: delta, planes: 15, per_plane: 10, altitude: 900km, inclination: 70, phasing: 4}", 0)
	s.Shells[0].Links = scenario.LinksNearest
	c := topotest.Build(t, s)
	coming := c.LinksBetween(0, 10*time.Minute)
	for at := 30 * time.Second; at < 10*time.Minute; at += time.Minute {
		snapshot := c.Snapshot(at, calm)
		partners := isls(snapshot)
		if reach(partners) != c.Satellites {
			t.Fatalf("at %s only %d satellites are joined", at, reach(partners))
		}
		for id, others := range partners {
			nearestKm, linkedKm := math.Inf(1), math.Inf(1)
			for other := range topology.NodeID(c.Satellites) {
				if distanceKm := snapshot.Positions[id].Distance(snapshot.Positions[other]); slices.Contains(others, other) {
					linkedKm = min(linkedKm, distanceKm)
				} else if int(other) != id && len(partners[other]) < 4 {
					nearestKm = min(nearestKm, distanceKm)
				}
			}
			if len(others) > 4 || nearestKm < linkedKm-1e-6 {
				t.Fatalf("at %s node %d links to %v, %.0f km away, with a free satellite at %.0f km", at, id, others, linkedKm, nearestKm)
			}
		}
		for _, link := range snapshot.Links {
			if !slices.Contains(coming, link.LinkKey) {
				t.Fatalf("%v at %s was not foreseen", link.LinkKey, at)
			}
		}
	}
	if first := len(c.Snapshot(0, calm).Links); len(coming) <= first {
		t.Errorf("the %d links never change", first)
	}
}

func TestDecayIsReported(t *testing.T) {
	s := topotest.Scenario(t, topotest.Star, 10, "duration=12h")
	s.Shells[0].Walker = nil
	s.Shells[0].Planes[0][0].Elements = orbit.CircularElements(s.Start, 200, 86.4, 0, 0)
	s.Shells[0].Planes[0][0].Elements.BStar = 0.05
	s.Links.ISL.ThroughEarth = true
	c := topotest.Build(t, s)
	if len(c.Warnings) != 1 || !strings.Contains(c.Warnings[0], "sat-0-0") {
		t.Errorf("warnings: %q", c.Warnings)
	}
	if early := c.Snapshot(0, calm); len(early.Lost) > 0 || len(early.LinksOf(0)) == 0 {
		t.Errorf("at the start: lost %v, links %v", early.Lost, early.LinksOf(0))
	}
	late := c.Snapshot(12*time.Hour, calm)
	if _, err := c.Place(0, late.At); err == nil || !slices.Equal(late.Lost, []topology.NodeID{0}) || late.Placed(0) || len(late.LinksOf(0)) > 0 {
		t.Errorf("at the end: lost %v, links %v, error %v", late.Lost, late.LinksOf(0), err)
	}
}

func TestAddressesAreUnique(t *testing.T) {
	c := topotest.New(t, topotest.Star+`, {pattern: delta, planes: 30, per_plane: 512, altitude: 500km, inclination: 53},
		{pattern: delta, planes: 720, per_plane: 20, altitude: 600km, inclination: 53}`, 300)
	seen := map[netip.Addr]bool{}
	for _, node := range c.Nodes {
		twin := topology.Prefix6(netip.PrefixFrom(node.Addr, 32))
		if seen[node.Addr] || !topology.Network.Contains(node.Addr) || !topology.Network6.Contains(node.Addr6) || twin != netip.PrefixFrom(node.Addr6, 128) {
			t.Fatalf("%s has %s and %s", node.Name, node.Addr, node.Addr6)
		}
		seen[node.Addr] = true
	}
}

func TestLookup(t *testing.T) {
	s := topotest.Scenario(t, topotest.Star, 2)
	plane := s.Shells[0].Planes[0]
	plane[1].Name, plane[1].CatalogID = "IRIDIUM 106", 41917
	plane[2].Name, plane[3].Name = "DEBRIS", "DEBRIS"
	c := topotest.Build(t, s)
	for name, want := range map[string]topology.NodeID{
		"SAT-1-2": 11, "gs-s1": 46, "mission-center": 47, "iridium-106": 1, "IRIDIUM 106": 1, "41917": 1, c.Nodes[9].Addr.String(): 9,
	} {
		if got, err := c.Lookup(name); got != want || err != nil {
			t.Errorf("%q: got %d, %v; want %d", name, got, err, want)
		}
	}
	for name, want := range map[string]string{
		"s1": "gs-s1?", "mission-centre": "mission-center?", "sat-9-0": "0 to 4", "sat-1-9": "sat-1-8",
		"debris": "sat-0-2 or sat-0-3", "iridum 106": "IRIDIUM 106?", "": "gs-<name>",
	} {
		if _, err := c.Lookup(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want a mention of %q", name, err, want)
		}
	}
}
