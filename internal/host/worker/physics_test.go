//go:build linux

package worker

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const (
	// earlyRelease is how much of its delay a link may spare a packet, by rounding.
	earlyRelease = time.Millisecond
	// burstAllowance is more than a slow link lets through ahead of its rate.
	burstAllowance = 32 * units.KB
	// silence is how long to listen for what must not come.
	silence = 500 * time.Millisecond
)

// experiment sends real packets through a disturbed constellation. It checks only bounds
// that hold however slow the machine is.
type experiment struct {
	*local
	t      *testing.T
	random *rand.Rand
	model  *topology.Snapshot // computed apart from the fabric's

	answered, cutOff, delivered atomic.Int64
	downEnds                    int
}

func TestRandomRunsMeasureNothingImpossible(t *testing.T) {
	for _, seed := range []uint64{1, 2, 3} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			e := &experiment{t: t, random: rand.New(rand.NewPCG(seed, 0))}
			e.local = bringUp(t, topotest.Random(t, e.random).Scenario)
			e.model = e.constellation.Snapshot(0, topology.Conditions{})
			for range 3 {
				e.disturb()
				e.measure()
			}
			t.Logf("%d echoes came back, %d pairs were cut off, %d datagrams arrived, %d ends of links were down",
				e.answered.Load(), e.cutOff.Load(), e.delivered.Load(), e.downEnds)
			if e.answered.Load() == 0 || e.cutOff.Load() == 0 || e.delivered.Load() == 0 || e.downEnds == 0 {
				t.Error("so the test shows little")
			}
		})
	}
}

func (e *experiment) disturb() {
	e.model = e.constellation.Snapshot(e.model.At+time.Duration(e.random.IntN(600))*time.Second, e.model.Conditions)
	must(e.t, e.fabric.advance(e.model.At))
	for range 3 {
		change := topotest.Disturbance(e.model, e.random)
		must(e.t, e.Disturb(e.t.Context(), change))
		e.model = e.constellation.Snapshot(e.model.At, e.model.Conditions.Apply(change))
	}
}

// measure pings between all nodes on the ground and between some others, and floods one path.
func (e *experiment) measure() {
	var pairs [][2]topology.NodeID
	for a := topology.NodeID(e.constellation.Satellites); a <= e.constellation.Center; a++ {
		for b := a + 1; b <= e.constellation.Center; b++ {
			pairs = append(pairs, [2]topology.NodeID{a, b})
		}
	}
	for len(pairs) < 40 {
		order := e.random.Perm(len(e.constellation.Nodes))
		pairs = append(pairs, [2]topology.NodeID{topology.NodeID(order[0]), topology.NodeID(order[1])})
	}
	// A link that goes down still delivers what is in flight. That can show in the
	// first rounds of echoes, while a route over such a link shows in all.
	for round := 1; ; round++ {
		before := e.bytesOnDownLinks()
		var echoes errgroup.Group
		for _, pair := range pairs {
			echoes.Go(func() error { return e.ping(pair[0], pair[1]) })
		}
		must(e.t, echoes.Wait())
		after := e.bytesOnDownLinks()
		if e.downEnds += len(after); maps.Equal(before, after) {
			break
		}
		if round == 5 {
			e.t.Fatalf("at %s, the counters of links that are down went from %v to %v", e.model.At, before, after)
		}
	}
	for _, pair := range pairs {
		if route, err := routing.Path(e.model, pair[0], pair[1]); err == nil && route.Rate <= 20*units.Mbps {
			e.flood(route)
			return
		}
	}
}

func (e *experiment) bytesOnDownLinks() map[string]uint64 {
	bytes := map[string]uint64{}
	for _, id := range e.mine {
		counters, err := e.fabric.namespaces[id].Counters()
		must(e.t, err)
		for _, c := range counters {
			if _, up := e.model.Link(id, e.peers[c.Interface]); !up {
				bytes[e.name(id)+" to "+c.Interface] = c.TxBytes + c.RxBytes
			}
		}
	}
	return bytes
}

func (e *experiment) ping(from, to topology.NodeID) error {
	way, connected := findTrip(routing.NewFinder(e.model), from, to)
	timeout := 10 * time.Second
	if !connected {
		timeout = silence
		e.cutOff.Add(1)
	}
	rtts, err := e.echo(e.t.Context(), trip{from: from, to: to}, 1, 0, timeout)
	if err != nil || len(rtts) == 0 {
		return err
	}
	e.answered.Add(1)
	measured := fmt.Sprintf("at %s, an echo from %s to %s took %s", e.model.At, e.name(from), e.name(to), rtts[0])
	atMost := rtts[0] + earlyRelease*time.Duration(len(way.forth.Links)+len(way.back.Links))
	switch light := 2 * topotest.Light(e.model, from, to); {
	case !connected:
		return fmt.Errorf("%s, and the model has no way", measured)
	case atMost < light:
		return fmt.Errorf("%s, and light takes %s", measured, light)
	case atMost < way.rtt():
		return fmt.Errorf("%s, and the model's path takes %s", measured, way.rtt())
	}
	return nil
}

// flood offers a route four times its rate for a third of a second.
func (e *experiment) flood(route routing.Route) {
	const datagram, bursts, pause = units.Bytes(1200), 30, 10 * time.Millisecond
	from, to := route.Hops[0], route.Hops[len(route.Links)]
	listener, caller := connectUDP(e.t, e.local, from, to, e.constellation.Nodes[to].Addr)
	began := time.Now()
	var sender sync.WaitGroup
	defer sender.Wait()
	sender.Go(func() {
		for range bursts {
			for range 1 + 4*pause/route.Rate.TimeFor(datagram) {
				_, _ = caller.Write(make([]byte, datagram)) // a full buffer may refuse it
			}
			time.Sleep(pause)
		}
	})
	e.drain(listener, route, began)
}

func (e *experiment) drain(listener *net.UDPConn, route routing.Route, began time.Time) {
	buffer, received := make([]byte, 2000), units.Bytes(0)
	for timeout := 10 * time.Second; ; timeout = 150 * time.Millisecond {
		must(e.t, listener.SetReadDeadline(time.Now().Add(timeout)))
		n, err := listener.Read(buffer)
		if err != nil {
			return
		}
		e.delivered.Add(1)
		received += units.Bytes(n)
		took := time.Since(began)
		if least := route.Delay + route.Rate.TimeFor(max(received-burstAllowance, 0)); took+earlyRelease*time.Duration(len(route.Links)) < least {
			e.t.Fatalf("at %s, %s crossed %v in %s; at %s that takes %s", e.model.At, received, route.Hops, took, route.Rate, least)
		}
	}
}
