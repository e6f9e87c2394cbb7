//go:build linux

package agent

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/measure"
	"github.com/phoenix-testbed/testbed/internal/node/payload"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Notice implements wire.Handler.
func (a *agent) Notice(m wire.Message) {
	switch m := m.(type) {
	case *wire.Inject:
		a.inOrder.add(func() { a.take(m.Task) })
	case *wire.Outage:
		a.inOrder.add(func() { a.setFailed(m.Failed) })
	case *wire.Replan:
		a.inOrder.add(a.replan)
	}
}

// Answer implements wire.Handler.
func (a *agent) Answer(ctx context.Context, m wire.Message) (wire.Message, error) {
	switch m := m.(type) {
	case *wire.Ping:
		rtts, err := measure.Ping(ctx, a.setup.Self.Addr, m.To, m.Count, m.Interval, m.Patience)
		return &wire.Echoes{RTTs: rtts}, err
	case *wire.Perf:
		return a.perf(ctx, m)
	case *wire.AskQueue:
		tasks, err := a.queue()
		return &wire.Queue{Tasks: tasks}, err
	case *wire.Publish:
		return &wire.Done{}, a.startCenter(ctx)
	case *wire.Stop:
		a.tick() // reports what was due but has not had its turn on the CPU
		a.halt()
		return &wire.Done{}, nil
	}
	return nil, fmt.Errorf("an agent does not answer %T", m)
}

// slowStartRounds is enough round trips for a window to grow from ten segments to 400 MB.
const slowStartRounds = 15

func (a *agent) perf(ctx context.Context, request *wire.Perf) (*wire.Goodput, error) {
	began := time.Now()
	conn, err := a.dial(ctx, request.To, request.Patience)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	rtt := handshakeRTT(conn, time.Since(began))
	out := &payload.Sender{Conn: conn}
	defer a.tune(out, request.To, false)() // ungoverned, to show how the algorithm itself shares a link
	warmup := max(slowStartRounds*rtt, request.Window/4)
	return measure.Flood(out, &wire.Flood{Warmup: warmup, Window: request.Window, Patience: request.Patience})
}

// directory remembers the nodes that the agent has dealt with.
type directory struct {
	mu    sync.Mutex
	peers map[phoenix.Node]wire.Peer
}

func (a *agent) lookup(nodes ...phoenix.Node) ([]wire.Peer, error) {
	d := &a.directory
	d.mu.Lock()
	defer d.mu.Unlock()
	var unknown []phoenix.Node
	for _, node := range nodes {
		if _, ok := d.peers[node]; !ok {
			unknown = append(unknown, node)
		}
	}
	if len(unknown) > 0 {
		found, err := wire.Call[*wire.Peers](a.ctx, a.hub, &wire.Lookup{Nodes: unknown})
		if err != nil {
			return nil, err
		}
		if d.peers == nil {
			d.peers = map[phoenix.Node]wire.Peer{}
		}
		for _, peer := range found.Peers {
			d.peers[peer.Node] = peer
		}
	}
	peers := make([]wire.Peer, len(nodes))
	for i, node := range nodes {
		peers[i] = d.peers[node]
	}
	return peers, nil
}

func (a *agent) lookupOne(node phoenix.Node) (wire.Peer, error) {
	peers, err := a.lookup(node)
	if err != nil {
		return wire.Peer{}, err
	}
	return peers[0], nil
}
