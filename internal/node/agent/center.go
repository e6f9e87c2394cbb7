//go:build linux

package agent

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/phoenix"
)

const (
	// publishRounds is how often a satellite is sent the orbit sets. One that
	// misses them all asks when it has a task.
	publishRounds = 3
	// maxStartWait, in wall time, is the longest that publishing holds up the start of a run.
	maxStartWait = 3 * time.Second
)

// center is the state of the mission centre.
type center struct {
	once sync.Once

	mu        sync.Mutex
	published *wire.Orbits
	awaited   map[phoenix.Node]bool // sent to, and yet to acknowledge
	confirmed map[phoenix.Node]bool
	progress  chan struct{}
}

func (c *center) current() *wire.Orbits {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.published
}

func (c *center) acknowledged(m *wire.GotOrbits) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.published == nil || m.From != c.published.From {
		return
	}
	c.confirmed[m.Node] = true
	if delete(c.awaited, m.Node); len(c.awaited) == 0 {
		select {
		case c.progress <- struct{}{}:
		default:
		}
	}
}

// startCenter publishes orbit sets now and every orbital period. It returns
// when the first have arrived, or have had their time to.
func (a *agent) startCenter(ctx context.Context) (err error) {
	a.center.once.Do(func() {
		var audience []wire.Peer
		if audience, err = a.assign(0); err != nil {
			return
		}
		firstRound, done := context.WithTimeout(ctx, maxStartWait)
		a.work.Go(func() {
			defer done()
			a.broadcast(audience)
			done()
			a.runCenter(audience)
		})
		<-firstRound.Done()
	})
	return err
}

func (a *agent) runCenter(audience []wire.Peer) {
	run, err := a.runClock()
	for n := int64(1); err == nil; n++ {
		for range publishRounds {
			a.broadcast(audience)
		}
		from := a.periodStart(n)
		if err = run.SleepUntil(a.ctx, from); err == nil {
			audience, err = a.assign(from)
		}
	}
}

// assign runs Algorithm 1, and returns the satellites that need its result:
// those of planes that will have tasks. The others are left asleep.
func (a *agent) assign(from time.Duration) ([]wire.Peer, error) {
	orbits, err := wire.Call[*wire.Orbits](a.ctx, a.hub, &wire.AskDemand{From: from})
	if err != nil {
		return nil, err
	}
	phoenix.AssignOrbits(orbits.Planes)
	if len(wire.Append(nil, orbits)) > maxDatagram {
		return nil, fmt.Errorf("the orbit sets of %d planes do not fit a datagram; use fewer planes", len(orbits.Planes))
	}
	var audience []phoenix.Node
	for _, plane := range orbits.Planes {
		if plane.Demand > 0 {
			audience = append(audience, plane.Satellites()...)
		}
	}
	c := &a.center
	c.mu.Lock()
	c.published, c.progress = orbits, make(chan struct{}, 1)
	c.awaited, c.confirmed = map[phoenix.Node]bool{}, map[phoenix.Node]bool{}
	c.mu.Unlock()
	return a.lookup(audience...)
}

// broadcast sends the publication to those of the audience that have not
// confirmed it, and waits for their acknowledgements.
func (a *agent) broadcast(audience []wire.Peer) {
	c := &a.center
	datagram := wire.Append(nil, c.current())
	// All copies may share one GSL, whose queue a burst would overflow.
	const headerBytes = 42
	gap := a.pace.Wall(phoenix.Task{SizeBytes: int64(len(datagram) + headerBytes)}.SendTime(a.setup.GSLRateBps))
	next := time.Now()
	for _, peer := range audience {
		c.mu.Lock()
		if !c.confirmed[peer.Node] {
			if _, err := a.udp.WriteToUDPAddrPort(datagram, agentAt(peer.Addr)); err == nil {
				c.awaited[peer.Node], next = true, next.Add(gap)
			}
		}
		c.mu.Unlock()
		if ahead := time.Until(next); ahead > time.Millisecond && !clock.Sleep(a.ctx, ahead) {
			return
		}
	}

	wait, cancel := context.WithTimeout(a.ctx, a.pace.Wall(queryTimeout))
	defer cancel()
	for wait.Err() == nil {
		c.mu.Lock()
		complete, progress := len(c.awaited) == 0, c.progress
		c.mu.Unlock()
		if complete {
			return
		}
		select {
		case <-progress:
		case <-wait.Done():
		}
	}
}
