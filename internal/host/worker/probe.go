//go:build linux

package worker

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const (
	// probeInterval is no multiple of a usual slot, so probes meet every part of one.
	probeInterval = 1030 * time.Millisecond
	probeEchoes   = 3
	// probeBytes is the most that a probe itself adds to a link's counter, a tunnel's headers included.
	probeBytes = probeEchoes * 200
	// quietWait is the most that other traffic may have held a probe up, in scenario time.
	quietWait = 50 * time.Microsecond
)

// probePaths compares round trips on random paths with the model's. Where the
// routes are not ours, the model knows only the paths of one link.
func (l *local) probePaths(ctx context.Context, now clock.Clock) {
	if len(l.mine) == 0 {
		return
	}
	random := rand.New(rand.NewPCG(uint64(l.plan.Scenario.Seed), uint64(l.plan.Self)))
	for range clock.Every(ctx, probeInterval) {
		disturbances := l.fabric.disturbances.Load()
		t, ok := l.pickTrip(l.fabric.current.Load(), random)
		if !ok {
			continue
		}
		if probe, ok := l.probe(ctx, t, now); ok && disturbances == l.fabric.disturbances.Load() {
			l.out.sample(probe)
		}
	}
}

// pickTrip draws a trip whose time the model gives exactly, and whose links
// all have an end on this host, where their counters can be read.
func (l *local) pickTrip(snapshot *topology.Snapshot, random *rand.Rand) (trip, bool) {
	draw := l.drawLink
	if l.routed() {
		draw = l.drawPath
	}
	for range 8 {
		from := l.mine[random.IntN(len(l.mine))]
		if !l.canPing(from) {
			continue
		}
		t, exact := draw(snapshot, from, random)
		t.hops(func(a, b topology.NodeID, shape topology.Shape) {
			exact = exact && shape.Loss == 0 && shape.Jitter == 0 && l.touches(topology.Key(a, b))
		})
		if exact && l.deviceOf(t.to) == "" {
			return t, true
		}
	}
	return trip{}, false
}

// drawPath ends a path at its first node on another host.
func (l *local) drawPath(snapshot *topology.Snapshot, from topology.NodeID, random *rand.Rand) (trip, bool) {
	finder, to := l.probeFinder.On(snapshot), topology.NodeID(random.IntN(len(l.constellation.Nodes)))
	route, err := finder.Path(from, to)
	if err != nil || from == to {
		return trip{}, false
	}
	if abroad := slices.IndexFunc(route.Hops, func(id topology.NodeID) bool { return !l.has(id) }); abroad >= 0 {
		to = route.Hops[abroad]
	}
	return findTrip(finder, from, to)
}

func (l *local) drawLink(snapshot *topology.Snapshot, from topology.NodeID, random *rand.Rand) (trip, bool) {
	links := snapshot.LinksOf(from)
	if len(links) == 0 {
		return trip{}, false
	}
	return directTrip(links[random.IntN(len(links))], from), true
}

// stillTaken reports whether an echo would go the way of a trip now.
func (l *local) stillTaken(t trip, snapshot *topology.Snapshot) bool {
	if !l.routed() {
		_, up := snapshot.Link(t.from, t.to)
		return up && l.sendsDirectly(t.from, t.to) && (!l.has(t.to) || l.sendsDirectly(t.to, t.from))
	}
	again, ok := findTrip(l.probeFinder.On(snapshot), t.from, t.to)
	return ok && slices.Equal(again.forth.Hops, t.forth.Hops) && slices.Equal(again.back.Hops, t.back.Hops)
}

// sendsDirectly asks the kernel, since a user's routes may lead to a neighbour the long way round.
func (l *local) sendsDirectly(from, to topology.NodeID) (direct bool) {
	err := l.fabric.namespaces[from].Do(func() error {
		routes, err := netlink.RouteGet(l.constellation.Nodes[to].Addr.AsSlice())
		if err != nil || len(routes) == 0 {
			return err
		}
		device, err := netlink.LinkByIndex(routes[0].LinkIndex)
		direct = err == nil && device.Attrs().Name == interfaceName(l.constellation.Nodes[to])
		return err
	})
	return err == nil && direct
}

// probe reports false for a measurement that says nothing about the emulator:
// the route changed meanwhile, or other traffic shared a link with it.
func (l *local) probe(ctx context.Context, t trip, now clock.Clock) (record.Probe, bool) {
	before, err := l.tripBytes(t)
	if err != nil {
		return record.Probe{}, false
	}
	probe := record.Probe{At: now.Now(), From: l.name(t.from), To: l.name(t.to), Hops: len(t.forth.Links), Expected: t.rtt()}
	rtts, err := l.echo(ctx, t, probeEchoes, 10*time.Millisecond, 2*l.pace.Wall(t.rtt())+2*time.Second)
	if err != nil {
		return probe, false
	}
	// Taking the lock waits out an update that may have reached the kernel in part.
	l.fabric.mu.Lock()
	snapshot := l.fabric.current.Load()
	l.fabric.mu.Unlock()
	if !l.stillTaken(t, snapshot) {
		return probe, false
	}
	after, err := l.tripBytes(t)
	if err != nil {
		return probe, false
	}
	var wait time.Duration
	t.hops(func(from, to topology.NodeID, shape topology.Shape) {
		way := topology.Direction{From: from, To: to}
		wait += shape.Rate.TimeFor(max(0, after[way]-before[way]-probeBytes))
	})
	if len(rtts) > 0 {
		slices.Sort(rtts)
		probe.Measured = record.At(l.pace.Scenario(rtts[len(rtts)/2]))
	}
	return probe, wait <= quietWait
}

// tripBytes reads how much has been sent along each hop of a trip.
func (l *local) tripBytes(t trip) (map[topology.Direction]units.Bytes, error) {
	sent := map[topology.Direction]units.Bytes{}
	nodes := slices.Compact(slices.Sorted(slices.Values(slices.Concat(t.forth.Hops, t.back.Hops))))
	return sent, l.counters(nodes, func(way topology.Direction, _ bool, tx, rx uint64) {
		if sent[way] = units.Bytes(tx); !l.has(way.To) {
			sent[topology.Direction{From: way.To, To: way.From}] = units.Bytes(rx)
		}
	})
}
