package topology_test

import (
	"math"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

// crowded has more satellites in view than antennas, and stations whose views overlap.
func crowded(t *testing.T, sets ...string) *topology.Constellation {
	t.Helper()
	return topotest.New(t, "{pattern: star, planes: 8, per_plane: 12, altitude: 1200km, inclination: 87.9, phasing: 3}", 16,
		append([]string{"ground_stations.antennas=2", "ground_stations.min_elevation=8"}, sets...)...)
}

// gsls maps each linked satellite to its station.
func gsls(t *testing.T, s *topology.Snapshot) map[topology.NodeID]topology.NodeID {
	t.Helper()
	stations := map[topology.NodeID]topology.NodeID{}
	for _, link := range s.Links {
		if link.Kind != topology.GSL {
			continue
		}
		if _, twice := stations[link.A]; twice {
			t.Fatalf("at %s satellite %d has two GSLs", s.At, link.A)
		}
		stations[link.A] = link.B
	}
	return stations
}

func TestHandoverRules(t *testing.T) {
	// The plan interpolates positions, so it may differ this close to the mask.
	const doubtDeg, doubtKm = 0.01, 0.1
	for _, rule := range []string{"hold", "nearest"} {
		c := crowded(t, "ground_stations.handover="+rule)
		var before map[topology.NodeID]topology.NodeID
		handovers := 0
		for at := time.Duration(0); at < 400*time.Second; at += time.Second {
			s := c.Snapshot(at, calm)
			linked := gsls(t, s)
			used, longestKm := map[topology.NodeID]int{}, map[topology.NodeID]float64{}
			for satellite, station := range linked {
				used[station]++
				distanceKm := s.Positions[satellite].Distance(s.Positions[station])
				longestKm[satellite], longestKm[station] = distanceKm, max(longestKm[station], distanceKm)
				if before != nil && before[satellite] != station {
					handovers++
				}
			}
			for station := topology.NodeID(c.Satellites); station < c.Center; station++ {
				seen := s.Visible(station)
				for satellite := range topology.NodeID(c.Satellites) {
					look := s.Place(station).LookAt(s.Positions[satellite])
					if math.Abs(look.ElevationDeg-8) < doubtDeg {
						continue
					}
					visible, up := look.ElevationDeg > 8, linked[satellite] == station
					wants := func(id topology.NodeID, free bool) bool {
						return free || rule == "nearest" && look.RangeKm < longestKm[id]-doubtKm
					}
					_, taken := linked[satellite]
					problem := ""
					switch {
					case visible != slices.ContainsFunc(seen, func(x topology.Sighting) bool { return x.Satellite == satellite }):
						problem = "Visible is wrong"
					case up && !visible, used[station] > 2:
						problem = "linked under the mask, or with no antenna"
					case visible && !up && rule == "hold" && before[satellite] == station:
						problem = "dropped before it set"
					case visible && !up && wants(satellite, !taken) && wants(station, used[station] < 2):
						problem = "both would gain from a link"
					}
					if problem != "" {
						t.Fatalf("%s at %s, satellite %d and station %d, %+v: %s", rule, at, satellite, station, look, problem)
					}
				}
			}
			before = linked
		}
		if handovers < 10 {
			t.Errorf("%s: only %d handovers", rule, handovers)
		}
	}
}

func within(spans []topology.Span, at time.Duration) bool {
	return slices.ContainsFunc(spans, func(span topology.Span) bool { return span.Start <= at && at < span.End })
}

func TestForecastsAgreeWithSnapshots(t *testing.T) {
	const from, to = -200 * time.Second, 500 * time.Second
	for _, rule := range []string{"hold", "nearest"} {
		c := crowded(t, "ground_stations.handover="+rule, "ground_stations.handover_gap=2500ms", "warmup=100s")
		conditions := calm.Apply(topology.Change{Op: topology.FailNodes, Nodes: []topology.NodeID{5, c.Center - 3}}).
			Apply(topology.Change{Op: topology.SetGap, At: 200 * time.Second, Gap: 70 * time.Second})
		coming := c.LinksBetween(from, to)
		var contacts [][]topology.Contact
		var views [][]topology.Span
		for satellite := range topology.NodeID(c.Satellites) {
			contacts = append(contacts, c.ContactsUnder(conditions, satellite, from, to))
			views = append(views, c.InView(satellite, from, to))
		}
		for at := from; at < to; at += 700 * time.Millisecond {
			foreseen, undisturbed := map[topology.NodeID]topology.NodeID{}, c.Snapshot(at, calm)
			for satellite := range topology.NodeID(c.Satellites) {
				for _, contact := range contacts[satellite] {
					if contact.Start <= at && at < contact.End {
						foreseen[satellite] = contact.Station
					}
				}
				if within(views[satellite], at) != (len(undisturbed.Visible(satellite)) > 0) {
					t.Fatalf("%s at %s: InView and Visible differ on satellite %d", rule, at, satellite)
				}
			}
			linked := gsls(t, c.Snapshot(at, conditions))
			if len(linked) == 0 || !reflect.DeepEqual(linked, foreseen) {
				t.Fatalf("%s at %s: linked %v, foreseen %v", rule, at, linked, foreseen)
			}
			for satellite, station := range linked {
				if _, found := slices.BinarySearchFunc(coming, topology.Key(satellite, station), topology.LinkKey.Compare); !found {
					t.Fatalf("%s at %s: LinksBetween lacks %d to %d", rule, at, satellite, station)
				}
			}
		}
	}
}

func TestGapDelaysEachNewLink(t *testing.T) {
	const gap = 1500 * time.Millisecond
	prompt, slow := crowded(t), crowded(t, "ground_stations.handover_gap=1500ms")
	samePass := func(a, b topology.Contact) bool { return a.Span == b.Span && a.Station == b.Station }
	delayed := 0
	for satellite := range topology.NodeID(prompt.Satellites) {
		var want []topology.Contact
		for _, contact := range prompt.Contacts(satellite, 0, time.Hour) {
			if contact.Start > 0 {
				contact.Start += gap
				delayed++
			}
			if contact.Start < contact.End {
				want = append(want, contact)
			}
		}
		if got := slow.Contacts(satellite, 0, time.Hour); !slices.EqualFunc(got, want, samePass) {
			t.Fatalf("satellite %d: got %v, want %v", satellite, got, want)
		}
	}
	if delayed == 0 {
		t.Error("no link was new")
	}
}

func TestSnapshotsDoNotDependOnEarlierCalls(t *testing.T) {
	inOrder, shared := crowded(t), crowded(t)
	var group sync.WaitGroup
	for minute := range time.Duration(20) {
		want := inOrder.Snapshot(minute*3*time.Minute, calm)
		group.Go(func() {
			shared.Forget(time.Hour - want.At)
			if got := shared.Snapshot(want.At, calm); !slices.Equal(got.Links, want.Links) {
				t.Errorf("the links at %s differ", want.At)
			}
		})
	}
	group.Wait()
}

func TestRangeRate(t *testing.T) {
	c := crowded(t)
	now, later := c.Snapshot(time.Second, calm), c.Snapshot(time.Second+10*time.Millisecond, calm)
	for _, link := range now.Links {
		next, _ := later.Link(link.A, link.B)
		if got, want := now.RangeRateKmPerS(&link), (next.DistanceKm-link.DistanceKm)*100; math.Abs(got-want) > 1e-3 {
			t.Errorf("%s %v grows by %g km/s, want %g", link.Kind, link.LinkKey, got, want)
		}
	}
}

func TestSunlightAgreesWithSnapshots(t *testing.T) {
	c := topotest.New(t, topotest.Star, 0)
	const from, to = -time.Hour + 1234, 2 * time.Hour
	var spans [][]topology.Span
	var times []time.Duration
	for satellite := range topology.NodeID(c.Satellites) {
		spans = append(spans, c.Sunlight(satellite, from, to))
		for _, span := range spans[satellite] {
			times = append(times, max(from, span.Start-1), span.Start, span.End-1, min(to-1, span.End))
		}
	}
	for at := from; at < to; at += 29 * time.Second {
		times = append(times, at)
	}
	for _, at := range times {
		s := c.Snapshot(at, calm)
		for satellite := range topology.NodeID(c.Satellites) {
			if within(spans[satellite], at) != s.Sunlit(satellite) {
				t.Fatalf("satellite %d at %s: sunlit is %t, but the spans are %v", satellite, at, s.Sunlit(satellite), spans[satellite])
			}
		}
	}
}

func TestEclipseLengthMatchesTheClosedForm(t *testing.T) {
	// At an equinox the Sun lies in the plane of an equatorial orbit.
	c := topotest.New(t, "{pattern: delta, planes: 1, per_plane: 1, altitude: 550km, inclination: 0}", 0, "start=2023-03-20T21:24:00Z")
	spans := c.Sunlight(0, 0, 4*c.Period())
	got := float64(spans[2].Start-spans[1].End) / float64(spans[2].Start-spans[1].Start)
	if want := math.Asin(orbit.EquatorialRadiusKm/(orbit.EquatorialRadiusKm+550)) / math.Pi; math.Abs(got-want) > 1e-5 {
		t.Errorf("in shadow for %.6f of an orbit, want %.6f", got, want)
	}
}
