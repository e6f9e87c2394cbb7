package routing_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

func TestRandomPathsArePhysicallyPossible(t *testing.T) {
	paths, cutOff := 0, 0
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		c := topotest.Random(t, random)
		router, k := newRouter(t, c, nil), newKernel(t, c)
		s := c.Snapshot(0, topology.Conditions{})
		for range 8 {
			s = c.Snapshot(s.At+time.Duration(random.IntN(120))*time.Second, s.Conditions.Apply(topotest.Disturbance(s, random)))
			k.setLinks(s)
			for _, change := range slices.Concat(router.Update(s)...) {
				// In mid-update too, the centre is given only what is addressed to it.
				for _, to := range k.apply(change) {
					if k.next[change.Node][to] == c.Center && to != c.Center && to != change.Node {
						t.Fatalf("seed %d at %s: %+v sends packets for %s to the centre", seed, s.At, change, c.Nodes[to].Name)
					}
				}
			}
			k.compareWithPaths(s, 3)
			finder := routing.NewFinder(s)
			for from := range c.Center + 1 {
				for to := range c.Center + 1 {
					route, err := finder.Path(from, to)
					if err == nil {
						paths++
						checkPossible(t, seed, s, route)
					} else if !c.IsSatellite(min(from, to)) && !s.Down(from) && !s.Down(to) {
						cutOff++
					}
				}
			}
		}
	}
	if paths < 10_000 || cutOff < 100 {
		t.Errorf("%d paths and %d pairs on the ground without one show little", paths, cutOff)
	}
}

func checkPossible(t *testing.T, seed uint64, s *topology.Snapshot, route routing.Route) {
	c, hops := s.Constellation, route.Hops
	fail := func(what string) { t.Fatalf("seed %d at %s: the path %v %s", seed, s.At, hops, what) }
	// Each link's delay is rounded to a nanosecond.
	if route.Delay+time.Duration(len(hops)) < topotest.Light(s, hops[0], hops[len(hops)-1]) {
		fail("is faster than light")
	}
	landed, pinned := false, len(s.Conditions.Pins()) > 0
	for i := 1; i < len(hops); i++ {
		here, next := hops[i-1], hops[i]
		link, up := s.Link(here, next)
		landed = landed || c.IsSatellite(here) && !c.IsSatellite(next)
		switch {
		case !up || s.Conditions.Failed(here) || s.Conditions.Failed(next) || slices.Contains(s.Conditions.FailedLinks(), link.LinkKey):
			fail("crosses a link that is down")
		case route.Rate > link.From(here).Rate:
			fail("is faster than one of its links")
		case here == c.Center && i > 1:
			fail("passes through the centre")
		case landed && c.IsSatellite(next) && !c.Scenario.Ground.Relay && !pinned:
			fail("comes down and goes up again")
		}
	}
}

func TestAPinCannotMakeTheCentreForward(t *testing.T) {
	c := topotest.New(t, topotest.Star, 2)
	through := topology.Change{Op: topology.PinHop, From: c.Center - 1, Via: c.Center, To: c.Center - 2}
	_, err := routing.Path(c.Snapshot(0, topology.Conditions{}.Apply(through)), through.From, through.To)
	if c.Check(through) != nil || !errors.Is(err, routing.ErrNoRoute) || !strings.Contains(err.Error(), "links.ground.transit") {
		t.Errorf("got %v", err)
	}
	c = topotest.New(t, topotest.Star, 2, "links.ground.transit=true")
	route, err := routing.Path(c.Snapshot(0, topology.Conditions{}.Apply(through)), through.From, through.To)
	if c.Check(through) != nil || err != nil || len(route.Hops) != 3 || route.Hops[1] != c.Center {
		t.Errorf("with transit the path is %v: %v", route.Hops, err)
	}
}
