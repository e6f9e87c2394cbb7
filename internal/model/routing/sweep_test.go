package routing_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

// wander takes a router through short and long steps, disturbances, and updates that
// are taken back. After each step every next hop must be that of a search from scratch.
func wander(t *testing.T, c *topology.Constellation, steps int, random *rand.Rand, updated func(*topology.Snapshot, [][]routing.Change)) {
	router := newRouter(t, c, nil)
	disturbed := func(s *topology.Snapshot) topology.Conditions {
		if len(s.Links) == 0 {
			return topology.Conditions{}
		}
		if change := disturbance(s, random); c.Check(change) == nil {
			return s.Conditions.Apply(change)
		}
		return s.Conditions
	}
	s := c.Snapshot(0, topology.Conditions{})
	for range steps {
		if random.IntN(5) == 0 {
			router.Update(c.Snapshot(s.At+time.Minute, disturbed(s)))
			router.Undo()
		}
		updated(s, router.Update(s))
		finder := routing.NewFinder(s)
		for to := range topology.NodeID(len(c.Nodes)) {
			for node, want := range finder.NextHops(to) {
				if got := router.NextHop(topology.NodeID(node), to); got != want {
					t.Fatalf("at %s node %d sends to %d through %d, want %d", s.At, node, to, got, want)
				}
			}
		}
		conditions := s.Conditions
		if random.IntN(3) == 0 {
			conditions = disturbed(s)
		}
		s = c.Snapshot(s.At+[]time.Duration{0, 1, 1, 12, 400}[random.IntN(5)]*time.Second, conditions)
	}
}

func TestSmallNetworksFollowASearchWithoutLoops(t *testing.T) {
	for seed := range uint64(60) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			c := topotest.Random(t, random, fmt.Sprint("links.ground.transit=", seed%3 == 0))
			k := newKernel(t, c)
			wander(t, c, 40, random, func(s *topology.Snapshot, waves [][]routing.Change) {
				k.update(s, waves, random)
				k.compareWithPaths(s, 7)
			})
		})
	}
}

// These are large enough for destinations to have leads.
func TestLargeNetworksFollowASearch(t *testing.T) {
	const (
		polar  = "{pattern: star, planes: 12, per_plane: 26, altitude: 1200km, inclination: 87.9, phasing: 5}"
		shells = "{pattern: delta, planes: 14, per_plane: 14, altitude: 1100km, inclination: 53, phasing: 0}, " +
			"{pattern: delta, planes: 7, per_plane: 16, altitude: 1300km, inclination: 70, phasing: 3, links: nearest}"
	)
	for name, network := range map[string]struct {
		shells string
		sets   []string
	}{
		"polar":           {polar, nil},
		"polar with gaps": {polar, []string{"links.isl.max_latitude=70", "links.ground.transit=true"}},
		"shells":          {shells, nil},
		"relay":           {shells, []string{"ground_stations.relay=true"}},
		"relay, transit":  {shells, []string{"ground_stations.relay=true", "links.ground.transit=true"}},
		"min-hop":         {shells, []string{"ground_stations.relay=true", "routing=min-hop"}},
	} {
		t.Run(name, func(t *testing.T) {
			c := topotest.New(t, network.shells, 12, network.sets...)
			wander(t, c, 30, rand.New(rand.NewPCG(uint64(len(name)), 2)), func(*topology.Snapshot, [][]routing.Change) {})
		})
	}
}
