//go:build linux

package worker

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/measure"
)

const (
	// verifyTime is how long a busy machine may take to answer an echo.
	verifyTime = time.Minute
	// verifyTries is the least number of echoes sent before giving up.
	verifyTries = 100
	// leastChance is how likely an echo must be to survive the model's own loss
	// for its absence to mean anything: 100 tries then miss once in 10^9.
	leastChance   = 0.2
	echoesAtATime = 64
)

// trip is the way of an echo, there and back.
type trip struct {
	from, to    topology.NodeID
	forth, back routing.Route
}

func findTrip(finder *routing.Finder, from, to topology.NodeID) (t trip, ok bool) {
	forth, back, err := finder.RoundTrip(from, to)
	return trip{from, to, forth, back}, err == nil
}

// directTrip crosses one link, whatever the routes say.
func directTrip(link topology.Link, from topology.NodeID) trip {
	to := link.Other(from)
	way := func(a, b topology.NodeID) routing.Route {
		return routing.Route{Hops: []topology.NodeID{a, b}, Links: []topology.Link{link}, Delay: link.From(a).Delay}
	}
	return trip{from, to, way(from, to), way(to, from)}
}

func (t trip) rtt() time.Duration { return t.forth.Delay + t.back.Delay }

// hops yields each link as the echo meets it.
func (t trip) hops(yield func(from, to topology.NodeID, shape topology.Shape)) {
	for _, route := range []routing.Route{t.forth, t.back} {
		for i := range route.Links {
			yield(route.Hops[i], route.Hops[i+1], route.Links[i].From(route.Hops[i]))
		}
	}
}

// chance is how likely the echo is to come back.
func (t trip) chance() float64 {
	chance := 1.0
	t.hops(func(_, _ topology.NodeID, shape topology.Shape) { chance *= 1 - float64(shape.Loss) })
	return chance
}

func (l *local) Verify(ctx context.Context) error { return l.call(ctx, l.verify) }

func (l *local) verify(ctx context.Context) error {
	// Echoes mostly wait for the links' delay, which the read-back fills.
	group, both := errgroup.WithContext(ctx)
	group.Go(func() error {
		if err := l.fabric.readBack(both); err != nil {
			return fmt.Errorf("the kernel does not hold the network that it was given: %s", brief(err))
		}
		return nil
	})
	group.Go(func() error {
		echoes, ctx := errgroup.WithContext(both)
		echoes.SetLimit(echoesAtATime)
		for _, t := range l.cover(l.fabric.current.Load()) {
			echoes.Go(func() error { return l.cross(ctx, t) })
		}
		return echoes.Wait()
	})
	if l.routed() {
		group.Go(func() error { return l.hub.Publish(both) })
	}
	if err := group.Wait(); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	l.startCommands()
	return nil
}

// cover returns few trips that between them pass through each of this host's
// nodes that has a link, and through each neighbour on another host.
func (l *local) cover(snapshot *topology.Snapshot) []trip {
	wanted := map[topology.NodeID]bool{}
	for _, link := range snapshot.Links {
		if l.touches(link.LinkKey) {
			wanted[link.A], wanted[link.B] = true, true
		}
	}
	var trips []trip
	take := func(t trip) {
		if t.chance() >= leastChance {
			trips = append(trips, t)
			t.hops(func(from, _ topology.NodeID, _ topology.Shape) { delete(wanted, from) })
		}
	}

	finder := routing.NewFinder(snapshot)
	if l.routed() {
		// Nodes that are paired by chance lie far apart, and their trips share few hops.
		order := slices.Sorted(maps.Keys(wanted))
		rand.New(rand.NewPCG(0, 0)).Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		from := topology.None
		for _, id := range order {
			switch {
			case !wanted[id]:
			case from != topology.None:
				if t, ok := findTrip(finder, from, id); ok {
					take(t)
				}
				from = topology.None
			case l.canPing(id):
				from = id
			}
		}
	}
	// What those trips left out is tried from next door.
	for _, link := range snapshot.Links {
		from := link.A
		if !l.canPing(from) {
			from = link.B
		}
		if !l.canPing(from) || !wanted[link.A] && !wanted[link.B] {
			continue
		}
		if !l.routed() {
			take(directTrip(link, from))
		} else if t, ok := findTrip(finder, from, link.Other(from)); ok {
			take(t)
		}
	}
	return trips
}

// canPing reports whether a node's address is in a namespace of this host.
func (l *local) canPing(id topology.NodeID) bool {
	return l.has(id) && l.deviceOf(id) == ""
}

// cross sends echoes until one comes back.
func (l *local) cross(ctx context.Context, t trip) error {
	began := time.Now()
	timeout := 2*l.pace.Wall(t.rtt()) + 500*time.Millisecond
	// One echo is enough, unless the model loses some or the machine is busy.
	for count, sent := 1, 0; sent < verifyTries || time.Since(began) < verifyTime; count = 5 {
		round := time.Now()
		rtts, err := l.echo(ctx, t, count, 10*time.Millisecond, timeout)
		if err != nil || len(rtts) > 0 {
			return err
		}
		sent += count
		// An echo with no route fails at once.
		if !clock.Sleep(ctx, time.Until(round.Add(timeout))) {
			return ctx.Err()
		}
	}
	advice := "run `testbed doctor`"
	if l.plan.Underlay != nil {
		advice = fmt.Sprintf("let UDP port %d through between the hosts", l.plan.Underlay.Port)
	}
	return fmt.Errorf("no packet from %s came back from %s, %d hops away, in %s; %s",
		l.name(t.from), l.name(t.to), len(t.forth.Links), time.Since(began).Round(time.Second), advice)
}

// echo pings from the node's namespace, which wakes no agent. Times are wall time.
func (l *local) echo(ctx context.Context, t trip, count int, interval, timeout time.Duration) (rtts []time.Duration, err error) {
	err = l.fabric.namespaces[t.from].Do(func() error {
		rtts, err = measure.Ping(ctx, l.constellation.Nodes[t.from].Addr, l.constellation.Nodes[t.to].Addr, count, interval, timeout)
		return err
	})
	return rtts, err
}
