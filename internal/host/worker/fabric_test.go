//go:build linux

package worker

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

// checkKernel asks each node's kernel where it forwards to, and which links
// are up, and compares that with a snapshot that the fabric had no part in.
func checkKernel(t *testing.T, l *local, want *topology.Snapshot) {
	t.Helper()
	finder := routing.NewFinder(want)
	for _, from := range l.mine {
		must(t, l.fabric.namespaces[from].Do(func() error {
			for _, to := range l.constellation.Nodes {
				next := ""
				if route, err := finder.Path(from, to.ID); to.ID == from {
					continue
				} else if err == nil {
					next = interfaceName(l.constellation.Nodes[route.Hops[1]])
				}
				for _, addr := range []netip.Addr{to.Addr, to.Addr6} {
					if got := forwardsTo(addr); got != next {
						t.Errorf("at %s, %s sends packets for %s to %q, and the model to %q", want.At, l.name(from), addr, got, next)
					}
				}
			}
			return nil
		}))
	}
	traffic, err := l.Traffic(t.Context())
	must(t, err)
	for _, way := range traffic {
		if _, up := want.Link(way.From, way.To); !up {
			t.Errorf("at %s, the link from %s to %s is up", want.At, l.name(way.From), l.name(way.To))
		}
	}
	if len(traffic) != 2*len(want.Links) {
		t.Errorf("at %s, %d ends of links are up, of %d links", want.At, len(traffic), len(want.Links))
	}
	must(t, l.fabric.readBack(t.Context()))
}

func forwardsTo(addr netip.Addr) string {
	routes, err := netlink.RouteGet(addr.AsSlice())
	if err != nil {
		return ""
	}
	link, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return err.Error()
	}
	return link.Attrs().Name
}

func TestEveryConnectedPairTalksInEverySlot(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "ipv6=true"))
	handovers := 0
	for at := 15 * time.Minute; at <= time.Hour; at += 15 * time.Minute {
		before := l.fabric.current.Load()
		must(t, l.fabric.advance(at))
		want := l.constellation.Snapshot(at, topology.Conditions{})
		handovers += len(topotest.Diff(before, want).Removed)
		checkKernel(t, l, want)

		var echoes errgroup.Group
		echoes.SetLimit(echoesAtATime)
		finder := routing.NewFinder(want)
		for _, from := range l.mine {
			for to := range from {
				if trip, ok := findTrip(finder, from, to); ok {
					echoes.Go(func() error { return l.cross(t.Context(), trip) })
				}
			}
		}
		must(t, echoes.Wait())
	}
	if handovers == 0 {
		t.Fatal("the scenario has no handover, so the test shows little")
	}

	// Links that have long been idle go, and those in use stay.
	made := len(l.fabric.links)
	must(t, l.fabric.retire(time.Hour))
	if len(l.fabric.links) >= made {
		t.Errorf("all %d links were kept", made)
	}
	checkKernel(t, l, l.constellation.Snapshot(time.Hour, topology.Conditions{}))
}

func TestDisturbanceOvertakesThePreparedSlot(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "ipv6=true"))
	a, b, c := l.id(t, "sat-0-0"), l.id(t, "sat-0-1"), l.id(t, "sat-1-2")
	var conditions topology.Conditions
	at := time.Duration(0)
	for _, change := range []topology.Change{
		{Op: topology.FailNodes, Nodes: []topology.NodeID{c}},
		{Op: topology.FailLink, From: a, To: b},
		{Op: topology.RecoverAll},
		{Op: topology.PinHop, From: a, To: l.id(t, "sat-0-2"), Via: b},
	} {
		next := at + 5*time.Minute
		l.fabric.prepare(next, time.Now().Add(time.Hour))
		must(t, l.Disturb(t.Context(), change))
		conditions = conditions.Apply(change)
		checkKernel(t, l, l.constellation.Snapshot(at, conditions))

		at = next
		must(t, l.fabric.advance(at))
		checkKernel(t, l, l.constellation.Snapshot(at, conditions))
	}
}

func TestWithoutRoutingOnlyNeighboursAreReached(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "routing=none"))
	a, b := l.id(t, "sat-0-0"), l.id(t, "sat-0-1")
	carrier := func() (on bool) {
		must(t, l.fabric.namespaces[a].Do(func() error {
			link, err := netlink.LinkByName("sat-0-1")
			on = err == nil && link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
			if got := forwardsTo(l.constellation.Nodes[l.id(t, "sat-0-2")].Addr); got != "" {
				t.Errorf("there is a route through %s to a node two hops away", got)
			}
			return err
		}))
		return on
	}
	before := carrier()
	must(t, l.Disturb(t.Context(), topology.Change{Op: topology.FailLink, From: a, To: b}))
	if after := carrier(); !before || after {
		t.Errorf("carrier before the failure: %v, and after: %v", before, after)
	}
}

// planOnly returns a host that has a plan and no nodes.
func planOnly(t *testing.T, plan Plan) *local {
	t.Helper()
	s, err := newShare(plan)
	must(t, err)
	return &local{share: s}
}

func TestEchoesCoverEveryLinkedNode(t *testing.T) {
	for _, set := range []string{"routing=shortest-delay", "routing=none", "constellation.shells.0.links=none"} {
		l := planOnly(t, Plan{Scenario: parse(t, tiny, set)})
		snapshot := l.constellation.Snapshot(0, topology.Conditions{})
		var crossed []topology.NodeID
		for _, trip := range l.cover(snapshot) {
			crossed = slices.Concat(crossed, trip.forth.Hops, trip.back.Hops)
		}
		for _, link := range snapshot.Links {
			if !slices.Contains(crossed, link.A) || !slices.Contains(crossed, link.B) {
				t.Errorf("%s: no echo passes both %s and %s", set, l.name(link.A), l.name(link.B))
			}
		}
	}
}

func TestNoEchoIsExpectedOverLinksThatLoseAll(t *testing.T) {
	l := planOnly(t, Plan{Scenario: parse(t, tiny, "links.isl.loss=99%")})
	for _, trip := range l.cover(l.constellation.Snapshot(0, topology.Conditions{})) {
		if slices.ContainsFunc(trip.forth.Links, func(link topology.Link) bool { return link.Kind == topology.ISL }) {
			t.Errorf("bring-up waits for an echo along %v", trip.forth.Hops)
		}
	}
}

func TestHostsNumberTunnelsAlike(t *testing.T) {
	s := parse(t, tiny)
	owner := []int{0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 0, 0, 0}
	var pools []*linkPool
	for self := range 3 {
		plan := Plan{Scenario: s, Owner: owner, Self: self, Underlay: &Underlay{Hosts: make([]Peer, 3)}}
		pools = append(pools, newLinkPool(planOnly(t, plan).share, nil, nil))
	}
	named := map[uint32]topology.LinkKey{}
	for at := time.Duration(0); at < 2*time.Hour; at += time.Minute {
		var keys []topology.LinkKey
		for _, pool := range pools {
			keys = append(keys, pool.round(at)...)
		}
		for _, key := range keys {
			if owner[key.A] == owner[key.B] {
				continue
			}
			a, b := pools[owner[key.A]].tunnel(key), pools[owner[key.B]].tunnel(key)
			if other, taken := named[a.VNI]; a.VNI != b.VNI || taken && other != key {
				t.Fatalf("the halves of %v have the numbers %d and %d; the first is that of %v", key, a.VNI, b.VNI, other)
			}
			named[a.VNI] = key
		}
	}
	if len(named) <= 12 {
		t.Errorf("only %d tunnels, so no GSL is among them", len(named))
	}
}
