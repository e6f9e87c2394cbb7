package routing_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const never = time.Hour

// floydWarshall gives least costs over ISLs and GSLs, passing through the first nodes only.
func floydWarshall(s *topology.Snapshot, through int, cost func(topology.Link) time.Duration) [][]time.Duration {
	costs := make([][]time.Duration, s.Constellation.Center)
	for i := range costs {
		costs[i] = slices.Repeat([]time.Duration{never}, len(costs))
		costs[i][i] = 0
	}
	for _, link := range s.Links {
		if link.Kind != topology.Ground {
			costs[link.A][link.B], costs[link.B][link.A] = cost(link), cost(link)
		}
	}
	for k := range through {
		for i := range costs {
			for j := range costs {
				costs[i][j] = min(costs[i][j], costs[i][k]+costs[k][j])
			}
		}
	}
	return costs
}

func TestPathsAreShortest(t *testing.T) {
	for name, constellation := range constellations {
		t.Run(name, func(t *testing.T) {
			c := topotest.New(t, constellation.shells, 7, constellation.sets...)
			through := c.Satellites
			if c.Scenario.Ground.Relay {
				through += c.Stations
			}
			cost := func(link topology.Link) time.Duration {
				if name == "min-hop" {
					return time.Second
				}
				return link.AB.Delay
			}
			for _, at := range []time.Duration{0, 17 * time.Minute} {
				s := c.Snapshot(at, topology.Conditions{})
				finder := routing.NewFinder(s)
				for from, row := range floydWarshall(s, through, cost) {
					for to, want := range row {
						route, err := finder.Path(topology.NodeID(from), topology.NodeID(to))
						if want == never {
							byFibre := c.Scenario.Links.Ground.Transit && slices.Contains(route.Hops, c.Center)
							if err == nil && (!byFibre || max(from, to) < c.Satellites && !c.Scenario.Ground.Relay) {
								t.Fatalf("%v joins nodes that no path of the constellation joins", route.Hops)
							}
							continue
						}
						var got, delay time.Duration
						for _, link := range route.Links {
							got, delay = got+cost(link), delay+link.AB.Delay
						}
						// Each hop's perLink can outweigh a few nanoseconds.
						if err != nil || got < want || got > want+20 || delay != route.Delay {
							t.Fatalf("from %d to %d: %v costs %s, want %s: %v", from, to, route.Hops, got, want, err)
						}
					}
				}
			}
		})
	}
}

// stretch compares the paths from some satellites with the least delays, found by Bellman-Ford.
func stretch(t testing.TB, s *topology.Snapshot, sources int) (mean, worst float64) {
	t.Helper()
	c, finder := s.Constellation, routing.NewFinder(s)
	for source := range sources {
		from := topology.NodeID(source * (c.Satellites - 1) / (sources - 1))
		least := slices.Repeat([]time.Duration{never}, c.Satellites)
		least[from] = 0
		for before := []time.Duration(nil); !slices.Equal(before, least); {
			before = slices.Clone(least)
			for _, link := range s.Links {
				least[link.A], least[link.B] = min(least[link.A], least[link.B]+link.BA.Delay), min(least[link.B], least[link.A]+link.AB.Delay)
			}
		}
		for to, want := range least {
			route, err := finder.Path(from, topology.NodeID(to))
			if err != nil {
				t.Fatal(err)
			}
			excess := float64(route.Delay-want) / float64(max(want, 1))
			mean, worst = mean+excess/float64(sources*c.Satellites), max(worst, excess)
		}
	}
	return mean, worst
}

func TestStaggeredPathsStayNearTheShortest(t *testing.T) {
	s := topotest.New(t, topotest.OneWeb, 0).Snapshot(40*time.Second, topology.Conditions{})
	if _, worst := stretch(t, s, 5); worst == 0 || worst > 1.01/0.99-1 {
		t.Errorf("in the middle of a burst, the worst path is %g longer than the shortest", worst)
	}
}

func TestGroundPaths(t *testing.T) {
	c := topotest.New(t, topotest.Star, 20, "links.gsl.rate=100Mbps")
	s := c.Snapshot(0, topology.Conditions{})
	for _, node := range c.Nodes {
		for _, ends := range [][2]topology.NodeID{{node.ID, c.Center}, {c.Center, node.ID}} {
			route, err := routing.Path(s, ends[0], ends[1])
			if err != nil || node.Kind == topology.Station && len(route.Links) != 1 || node.Kind == topology.Satellite && route.Rate != 100*units.Mbps {
				t.Fatalf("%s and the centre: %v at %s: %v", node.Name, route.Hops, route.Rate, err)
			}
		}
	}

	gsl := s.Links[slices.IndexFunc(s.Links, func(link topology.Link) bool { return link.Kind == topology.GSL })]
	slow := time.Second
	s = c.Snapshot(0, s.Conditions.Apply(topology.Change{Op: topology.ShapeLink, From: gsl.A, To: gsl.B, Override: topology.Override{Delay: &slow}}))
	if route, err := routing.Path(s, gsl.A, gsl.B); err != nil || len(route.Links) != 1 || route.Delay != slow {
		t.Errorf("a satellite must use its own GSL, but takes %v: %v", route.Hops, err)
	}

	// With no satellite left, stations reach each other only if the centre forwards.
	s = c.Snapshot(0, s.Conditions.Apply(topology.Change{Op: topology.FailNodes, Nodes: c.Sample(1, 1)}))
	if route, err := routing.Path(s, c.Center-1, c.Center-2); !errors.Is(err, routing.ErrNoRoute) {
		t.Errorf("got %v: %v", route.Hops, err)
	}
	s = topotest.New(t, topotest.Star, 20, "links.ground.transit=true").Snapshot(0, s.Conditions)
	if route, err := routing.Path(s, c.Center-1, c.Center-2); err != nil || !slices.Equal(route.Hops, []topology.NodeID{c.Center - 1, c.Center, c.Center - 2}) {
		t.Errorf("got %v: %v", route.Hops, err)
	}
	if _, err := routing.Path(s, c.Center, 0); !errors.Is(err, routing.ErrNoRoute) || !strings.Contains(err.Error(), "sat-0-0 is down") {
		t.Errorf("got %v", err)
	}
}

func TestStationsDoNotRelayUnlessAsked(t *testing.T) {
	constellation := constellations["two shells"]
	c := topotest.New(t, constellation.shells, 15, constellation.sets...)
	finder := routing.NewFinder(c.Snapshot(0, topology.Conditions{}))
	for from := range c.Center + 1 {
		for to := range c.Center + 1 {
			route, _ := finder.Path(from, to)
			landed := false
			for i := range route.Links {
				here, next := c.IsSatellite(route.Hops[i]), c.IsSatellite(route.Hops[i+1])
				if landed = landed || here && !next; landed && next {
					t.Fatalf("%v comes down and goes up again", route.Hops)
				}
			}
		}
	}
	c = topotest.New(t, constellation.shells, 15, append(constellation.sets, "ground_stations.relay=true")...)
	if _, err := routing.Path(c.Snapshot(0, topology.Conditions{}), 0, topology.NodeID(c.Satellites-1)); err != nil {
		t.Errorf("relays should join the shells: %v", err)
	}
}

func TestPins(t *testing.T) {
	c := topotest.New(t, "{pattern: star, planes: 1, per_plane: 7, altitude: 1500km, inclination: 80}", 0)
	var conditions topology.Conditions
	for _, step := range []struct {
		change topology.Change
		want   []topology.NodeID
		err    error
	}{
		{topology.Change{Op: topology.PinHop, From: 1, To: 3, Via: 0}, nil, routing.ErrLoop},
		{topology.Change{Op: topology.PinHop, From: 0, To: 3, Via: 6}, []topology.NodeID{1, 0, 6, 5, 4, 3}, nil},
		{topology.Change{Op: topology.FailLink, From: 0, To: 1}, []topology.NodeID{1, 2, 3}, nil},
		{topology.Change{Op: topology.RecoverLink, From: 1, To: 0}, []topology.NodeID{1, 0, 6, 5, 4, 3}, nil},
		{topology.Change{Op: topology.UnpinHop, From: 1, To: 3}, []topology.NodeID{1, 2, 3}, nil},
	} {
		conditions = conditions.Apply(step.change)
		if route, err := routing.Path(c.Snapshot(0, conditions), 1, 3); !errors.Is(err, step.err) || !slices.Equal(route.Hops, step.want) {
			t.Errorf("after %+v: got %v, %v; want %v, %v", step.change, route.Hops, err, step.want, step.err)
		}
	}
}
