package routing_test

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

func newRouter(t testing.TB, c *topology.Constellation, local func(topology.NodeID) bool) *routing.Router {
	t.Helper()
	router, err := routing.NewRouter(c, local)
	if err != nil {
		t.Fatal(err)
	}
	return router
}

// kernel forwards by longest prefix, over the links of a snapshot.
type kernel struct {
	t             *testing.T
	constellation *topology.Constellation
	nodes         []topology.Node
	routes        []map[netip.Prefix]topology.NodeID
	next          [][]topology.NodeID // by node, then destination
	up            [][]bool
}

func newKernel(t *testing.T, c *topology.Constellation) *kernel {
	k := &kernel{t: t, constellation: c, nodes: c.Nodes}
	for range c.Nodes {
		k.routes = append(k.routes, map[netip.Prefix]topology.NodeID{})
		k.next = append(k.next, slices.Repeat([]topology.NodeID{topology.None}, len(c.Nodes)))
		k.up = append(k.up, make([]bool, len(c.Nodes)))
	}
	return k
}

func (k *kernel) setLinks(s *topology.Snapshot) {
	for _, row := range k.up {
		clear(row)
	}
	for _, link := range s.Links {
		k.up[link.A][link.B], k.up[link.B][link.A] = true, true
	}
}

// apply returns the destinations whose next hop the change has altered.
func (k *kernel) apply(change routing.Change) (altered []topology.NodeID) {
	routes := k.routes[change.Node]
	old, had := routes[change.Prefix]
	switch {
	case change.Op == routing.Remove && !had, change.Op != routing.Remove && had && old == change.Via:
		k.t.Fatalf("%+v changes nothing", change)
	case !topology.Network.Contains(change.Prefix.Addr()) || change.Prefix != change.Prefix.Masked():
		k.t.Fatalf("%+v has a bad prefix", change)
	case change.Op == routing.Remove:
		delete(routes, change.Prefix)
	default:
		routes[change.Prefix] = change.Via
	}
	for _, to := range k.nodes {
		if !change.Prefix.Contains(to.Addr) {
			continue
		}
		next, longest := topology.None, -1
		for prefix, via := range routes {
			if prefix.Bits() > longest && prefix.Contains(to.Addr) {
				next, longest = via, prefix.Bits()
			}
		}
		if next != k.next[change.Node][to.ID] {
			k.next[change.Node][to.ID], altered = next, append(altered, to.ID)
		}
	}
	return altered
}

func (k *kernel) walk(from, to topology.NodeID) ([]topology.NodeID, error) {
	hops := append(make([]topology.NodeID, 0, 16), from)
	for at := from; at != to; at = hops[len(hops)-1] {
		next := k.next[at][to]
		if next == topology.None || !k.up[at][next] || next != to && k.constellation.Nodes[next].Forwarding == topology.ForwardsNothing {
			return nil, routing.ErrNoRoute
		}
		if slices.Contains(hops, next) {
			return nil, routing.ErrLoop
		}
		hops = append(hops, next)
	}
	return hops, nil
}

// update applies waves one change at a time, with the nodes of a wave in random
// order. No moment may have a loop, or cut off a pair that works before and after.
func (k *kernel) update(s *topology.Snapshot, waves [][]routing.Change, random *rand.Rand) {
	k.setLinks(s)
	type pair struct{ from, to topology.NodeID }
	before := map[pair]error{}
	for _, from := range k.nodes {
		for _, to := range k.nodes {
			if _, err := k.walk(from.ID, to.ID); err != nil {
				before[pair{from.ID, to.ID}] = err
			}
		}
	}
	during := map[pair]error{}
	for _, wave := range waves {
		rank := random.Perm(len(k.nodes))
		wave = slices.Clone(wave)
		slices.SortStableFunc(wave, func(a, b routing.Change) int { return rank[a.Node] - rank[b.Node] })
		for _, change := range wave {
			for _, to := range k.apply(change) {
				if _, err := k.walk(change.Node, to); err == nil {
					continue
				}
				for _, from := range k.nodes {
					if _, err := k.walk(from.ID, to); err != nil && !errors.Is(during[pair{from.ID, to}], routing.ErrLoop) {
						during[pair{from.ID, to}] = err
					}
				}
			}
		}
	}
	for p, err := range during {
		_, after := k.walk(p.from, p.to)
		pinned := slices.ContainsFunc(s.Conditions.Pins(), func(pin topology.Pin) bool { return pin.To == p.to })
		if before[p] == nil && after == nil || errors.Is(err, routing.ErrLoop) && !pinned {
			k.t.Fatalf("at %s, from %s to %s in mid-update: %v", s.At, k.nodes[p.from].Name, k.nodes[p.to].Name, err)
		}
	}
}

func (k *kernel) compareWithPaths(s *topology.Snapshot, stride int) {
	finder := routing.NewFinder(s)
	count := len(k.nodes)
	for pair := int(s.At/time.Second) % stride; pair < count*count; pair += stride {
		from, to := topology.NodeID(pair/count), topology.NodeID(pair%count)
		route, err := finder.Path(from, to)
		hops, walkErr := k.walk(from, to)
		if from != to && (!slices.Equal(route.Hops, hops) || (err == nil) != (walkErr == nil)) {
			k.t.Fatalf("at %s, from %s to %s: Path gives %v (%v), the tables %v (%v)", s.At, k.nodes[from].Name, k.nodes[to].Name, route.Hops, err, hops, walkErr)
		}
	}
}

func disturbance(s *topology.Snapshot, random *rand.Rand) topology.Change {
	node := topology.NodeID(random.IntN(len(s.Constellation.Nodes)))
	link := s.Links[random.IntN(len(s.Links))]
	delay := time.Duration(random.IntN(3)) * 20 * time.Millisecond
	return []topology.Change{
		{Op: topology.FailNodes, Nodes: []topology.NodeID{node}},
		{Op: topology.FailNodes, Nodes: s.Constellation.Sample(0.3, random.Int64())},
		{Op: topology.FailLink, From: link.A, To: link.B},
		{Op: topology.RecoverAll},
		{Op: topology.RecoverAll},
		{Op: topology.ShapeLink, From: link.A, To: link.B, OneWay: true, Override: topology.Override{Delay: &delay}},
		{Op: topology.PinHop, From: link.A, Via: link.B, To: node},
	}[random.IntN(7)]
}

var constellations = map[string]struct {
	shells string
	sets   []string
}{
	"star":       {topotest.Star, []string{"links.isl.max_latitude=70"}},
	"delta":      {topotest.Delta, []string{"ground_stations.handover=nearest"}},
	"min-hop":    {topotest.Delta, []string{"routing=min-hop"}},
	"relay":      {topotest.Star, []string{"ground_stations.relay=true", "ground_stations.min_elevation=5"}},
	"transit":    {topotest.Star, []string{"links.ground.transit=true"}},
	"two shells": {topotest.Star + ", {pattern: delta, planes: 2, per_plane: 9, altitude: 1600km, inclination: 40}", []string{"ground_stations.min_elevation=5"}},
}

func TestTablesFollowPathsWithoutLoops(t *testing.T) {
	for name, constellation := range constellations {
		t.Run(name, func(t *testing.T) {
			c := topotest.New(t, constellation.shells, 7, constellation.sets...)
			random := rand.New(rand.NewPCG(1, 2))
			router, k := newRouter(t, c, nil), newKernel(t, c)
			var conditions topology.Conditions
			at, mostWaves := time.Duration(0), 0
			for step := range 50 {
				s := c.Snapshot(at, conditions)
				waves := router.Update(s)
				k.update(s, waves, random)
				k.compareWithPaths(s, 5)
				if again := router.Update(s); len(again) > 0 {
					t.Fatalf("the same snapshot gave %d more waves", len(again))
				}
				if change := disturbance(s, random); step >= 15 && c.Check(change) == nil {
					conditions = conditions.Apply(change)
				}
				at += []time.Duration{1, 31, 601}[step%3] * time.Second
				mostWaves = max(mostWaves, len(waves))
			}
			if mostWaves < 3 {
				t.Errorf("no update needed more than %d waves, so their order went untested", mostWaves)
			}
		})
	}
}

func TestPathsFollowTablesThatHaveLeads(t *testing.T) {
	c := topotest.New(t, "{pattern: star, planes: 12, per_plane: 26, altitude: 1200km, inclination: 87.9, phasing: 5}", 12)
	router := newRouter(t, c, nil)
	for at := time.Duration(0); at < 4*time.Minute; at += 12 * time.Second {
		s := c.Snapshot(at, topology.Conditions{})
		router.Update(s)
		finder := routing.NewFinder(s)
		for pair := int(at / time.Second); pair < len(c.Nodes)*len(c.Nodes); pair += 401 {
			to := topology.NodeID(pair % len(c.Nodes))
			route, err := finder.Path(topology.NodeID(pair/len(c.Nodes)), to)
			if err != nil {
				t.Fatal(err)
			}
			for i := range route.Links {
				if next := router.NextHop(route.Hops[i], to); next != route.Hops[i+1] {
					t.Fatalf("at %s Path gives %v, but node %d sends to %d", at, route.Hops, route.Hops[i], next)
				}
			}
		}
	}
}

// Exact routes would make all these changes at once, 41 s after the start.
func TestBurstsAreSpread(t *testing.T) {
	c := topotest.New(t, topotest.OneWeb, 0)
	router := newRouter(t, c, nil)
	router.Update(c.Snapshot(36*time.Second, topology.Conditions{}))
	total, most := 0, 0
	for at := 37 * time.Second; at < 47*time.Second; at += time.Second {
		count := len(slices.Concat(router.Update(c.Snapshot(at, topology.Conditions{}))...))
		total, most = total+count, max(most, count)
	}
	if total < 10000 || most > total/4 {
		t.Errorf("%d of %d changes fell in one slot", most, total)
	}
}

func TestAHostGetsItsShareOfTheChanges(t *testing.T) {
	c := topotest.New(t, topotest.Star, 5)
	local := func(id topology.NodeID) bool { return id%3 == 0 }
	whole, part := newRouter(t, c, nil), newRouter(t, c, local)
	for at := time.Duration(0); at < 10*time.Minute; at += time.Minute {
		s := c.Snapshot(at, topology.Conditions{})
		want := slices.DeleteFunc(slices.Concat(whole.Update(s)...), func(change routing.Change) bool { return !local(change.Node) })
		if got := slices.Concat(part.Update(s)...); len(want) == 0 || !reflect.DeepEqual(got, want) {
			t.Fatalf("at %s: got %d changes, want these %d: %v", at, len(got), len(want), want)
		}
	}
}

func TestUndoLeavesNoTrace(t *testing.T) {
	c := topotest.New(t, topotest.Star, 5)
	plain, undone := newRouter(t, c, nil), newRouter(t, c, nil)
	broken := topology.Conditions{}.Apply(topology.Change{Op: topology.FailNodes, Nodes: c.Sample(0.2, 1)})
	for at := time.Duration(0); at < 10*time.Minute; at += time.Minute {
		undone.Update(c.Snapshot(at+time.Hour, broken))
		undone.Undo()
		s := c.Snapshot(at, topology.Conditions{})
		if got, want := undone.Update(s), plain.Update(s); len(want) == 0 || !reflect.DeepEqual(got, want) {
			t.Fatalf("at %s: got %v, want %v", at, got, want)
		}
	}
}

func TestTablesAreCompressed(t *testing.T) {
	c := topotest.New(t, topotest.OneWeb, 10)
	routes := len(newRouter(t, c, nil).Update(c.Snapshot(0, topology.Conditions{}))[0])
	if pairs := len(c.Nodes) * (len(c.Nodes) - 1); routes > pairs/10 {
		t.Errorf("%d routes for %d pairs", routes, pairs)
	}
}
