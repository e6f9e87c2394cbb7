//go:build linux

package agent

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// queryTimeout, in scenario time, is about three round trips to the far side of a shell.
const queryTimeout = time.Second

// maxDatagram is the most that UDP carries.
const maxDatagram = 65507

type queries struct {
	told sync.Once // that one went unanswered

	mu     sync.Mutex
	last   uint64
	rounds map[uint64]chan phoenix.State
	// silent holds the peers that missed their last query. They are asked
	// again but not waited for, or one dead peer would slow every decision.
	silent map[phoenix.Node]bool
}

// serveDatagrams is handed its buffer, which then lies on the heap, where only the pages
// that a datagram fills are touched. On the stack, every node would clear all of it at its start.
func (a *agent) serveDatagrams(buffer []byte) {
	for {
		n, from, err := a.udp.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		message, _ := wire.Decode(buffer[:max(n, 0)])
		switch m := message.(type) {
		case *wire.Query:
			a.answerQuery(m, from)
		case *wire.Energy:
			a.queries.answered(m)
		case *wire.Orbits:
			if a.isSatellite() && a.orbits.accept(m, a.setup.Satellite.Plane) {
				a.sendDatagram(&wire.GotOrbits{Node: a.setup.Self.Node, From: m.From}, from)
			}
		case *wire.AskOrbits:
			if published := a.center.current(); published != nil {
				a.sendDatagram(published, from)
			}
		case *wire.GotOrbits:
			a.center.acknowledged(m)
		}
	}
}

// sendDatagram reports whether there was a route.
func (a *agent) sendDatagram(m wire.Message, to netip.AddrPort) bool {
	_, err := a.udp.WriteToUDPAddrPort(wire.Append(nil, m), to)
	return err == nil
}

func agentAt(addr netip.Addr) netip.AddrPort { return netip.AddrPortFrom(addr, wire.PeerPort) }

func (a *agent) answerQuery(query *wire.Query, from netip.AddrPort) {
	answer, alive := wire.Energy{Round: query.Round}, false
	err := a.withSatellite(func(sat *onboard.Satellite) {
		a.refreshNeighbours()
		answer.State, alive = sat.State(), a.life.Err() == nil
	})
	if err == nil && alive {
		a.sendDatagram(&answer, from)
	}
}

func (q *queries) answered(m *wire.Energy) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.silent, m.State.Node)
	select {
	case q.rounds[m.Round] <- m.State:
	default: // too late
	}
}

// begin opens a round, and returns the peers that were silent before it.
func (q *queries) begin(peers []phoenix.Node) (round uint64, answers chan phoenix.State, silent []bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.rounds == nil {
		q.rounds, q.silent = map[uint64]chan phoenix.State{}, map[phoenix.Node]bool{}
	}
	q.last++
	q.rounds[q.last] = make(chan phoenix.State, len(peers))
	for _, peer := range peers {
		silent = append(silent, q.silent[peer])
	}
	return q.last, q.rounds[q.last], silent
}

func (q *queries) end(round uint64, missed map[phoenix.Node]bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.rounds, round)
	for peer := range missed {
		q.silent[peer] = true
	}
}

// ask sends one datagram to each satellite, and returns the answers that come
// in time, in the order of the peers.
func (a *agent) ask(ctx context.Context, nodes []phoenix.Node) []phoenix.State {
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(node phoenix.Node) bool { return !a.numbersSatellite(node) })
	peers, err := a.lookup(nodes...)
	if err != nil {
		return nil
	}
	round, answers, silent := a.queries.begin(nodes)
	allSilent := !slices.Contains(silent, false)
	awaited := map[phoenix.Node]bool{}
	for i, peer := range peers {
		if a.sendDatagram(&wire.Query{Round: round}, agentAt(peer.Addr)) && (allSilent || !silent[i]) {
			awaited[peer.Node] = true
		}
	}

	wait, cancel := context.WithTimeout(ctx, a.pace.Wall(queryTimeout))
	defer cancel()
	heard := map[phoenix.Node]phoenix.State{}
	for len(answers) > 0 || len(awaited) > 0 && wait.Err() == nil {
		select {
		case state := <-answers:
			heard[state.Node] = state
			delete(awaited, state.Node)
		case <-wait.Done():
		}
	}
	if ctx.Err() != nil {
		awaited = nil // the fault was ours
	}
	a.queries.end(round, awaited)

	states := make([]phoenix.State, 0, len(heard))
	for _, node := range nodes {
		if state, ok := heard[node]; ok {
			states = append(states, state)
		}
	}
	if len(states) < len(nodes) && ctx.Err() == nil {
		a.queries.told.Do(func() { a.hub.Send(&wire.Unanswered{Asked: len(nodes), Missing: len(nodes) - len(states)}) })
	}
	return states
}
