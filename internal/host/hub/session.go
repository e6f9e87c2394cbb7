//go:build linux

package hub

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/forecast"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// agentState is what the hub knows about one node and its agent.
type agentState struct {
	node    *topology.Node
	battery *batteryTracker // nil on the ground

	claimed atomic.Bool               // an agent has said that it is this node
	conn    atomic.Pointer[wire.Conn] // set once it is ready
	lost    atomic.Bool
	active  atomic.Bool // it has had work, so it must be told to stop
	briefed atomic.Bool
	offset  atomic.Pointer[wire.Offset]

	connections connections
}

// session is one control connection.
type session struct {
	hub     *Hub
	conn    *wire.Conn
	device  topology.NodeID // the node that the connection's cable belongs to, or None
	agent   atomic.Pointer[agentState]
	refusal atomic.Pointer[wire.Refusal]
}

func (h *Hub) serve(stream net.Conn, device topology.NodeID) {
	s := &session{hub: h, conn: wire.NewConn(stream), device: device}
	defer context.AfterFunc(h.ctx, s.conn.Close)()
	_ = s.conn.Serve(s) // however it ends, the agent is gone
	agent := s.agent.Load()
	switch {
	case agent == nil || h.ctx.Err() != nil:
	case agent.conn.Load() != nil:
		agent.lost.Store(true)
		if agent.battery != nil {
			agent.battery.load(&wire.Load{At: h.Now()})
		}
		if !h.stopped.Load() {
			h.config.OnLost(agent.node.ID)
		}
	case device != topology.None:
		// The device has shown its user the cause, and may be started again.
		agent.claimed.Store(false)
	case s.refusal.Load() != nil:
		h.joined <- fmt.Errorf("the agent of %s cannot start: %s", agent.node.Name, s.refusal.Load().Reason)
	default:
		h.joined <- fmt.Errorf("the agent of %s ended while it was starting", agent.node.Name)
	}
}

// Notice implements wire.Handler.
func (s *session) Notice(m wire.Message) {
	h, agent := s.hub, s.agent.Load()
	if agent == nil {
		return
	}
	switch m := m.(type) {
	case *wire.Done:
		if agent.conn.CompareAndSwap(nil, s.conn) {
			h.joined <- nil
		}
	case *wire.Samples:
		for _, sample := range m.Samples {
			if !h.stopped.Load() {
				h.config.OnSample(sample)
			}
		}
	case *wire.Load:
		if agent.battery != nil {
			agent.battery.load(m)
		}
	case *wire.Offset:
		agent.offset.Store(m)
	case *wire.Unanswered:
		h.noteUnanswered(agent, m)
	}
}

// Answer implements wire.Handler.
func (s *session) Answer(ctx context.Context, m wire.Message) (wire.Message, error) {
	h, agent := s.hub, s.agent.Load()
	if hello, ok := m.(*wire.Hello); ok && agent == nil {
		return s.greet(ctx, hello)
	}
	if agent == nil {
		return nil, errors.New("say hello first")
	}
	switch m := m.(type) {
	case *wire.Refusal:
		s.refusal.Store(m)
		return &wire.Done{}, nil
	case *wire.AskTime:
		agent.active.Store(true)
		select {
		case <-h.started:
			now := time.Now()
			return &wire.Time{UnixNano: now.UnixNano(), Elapsed: now.Sub(h.clock.Epoch())}, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	case *wire.AskBriefing:
		return h.brief(agent, m.From)
	case *wire.Lookup:
		return h.lookup(m)
	case *wire.AskSurroundings:
		return h.surroundings(agent.node.ID), nil
	case *wire.AskPath:
		return h.path(ctx, agent, m)
	case *wire.AskDemand:
		return h.askDemand(agent, m.From)
	case *wire.AskStoredOrbits:
		return h.storedOrbits(agent, m.From)
	}
	return nil, fmt.Errorf("the hub does not answer %T", m)
}

func (s *session) greet(ctx context.Context, hello *wire.Hello) (*wire.Setup, error) {
	h, id := s.hub, s.device
	if hello.Protocol != wire.Protocol {
		return nil, fmt.Errorf("this agent speaks protocol %d and the run %d; use the same version of testbed for both", hello.Protocol, wire.Protocol)
	}
	constellation, sc := h.config.Constellation, h.config.Scenario
	if id == topology.None {
		var err error
		if id, err = constellation.Lookup(hello.Node); err != nil {
			return nil, err
		}
	}
	agent := h.agents[id]
	if agent == nil {
		return nil, fmt.Errorf("%s is not on this host", constellation.Nodes[id].Name)
	}
	if s.device == topology.None && sc.NodeSettings(agent.node.Name).Device != "" {
		// The node's container only routes for the device. Its agent is left waiting, and ends with the hub.
		<-ctx.Done()
		return nil, ctx.Err()
	}
	if !agent.claimed.CompareAndSwap(false, true) {
		return nil, fmt.Errorf("%s has had its agent in this run; start the run again to give it another", agent.node.Name)
	}
	s.agent.Store(agent)
	setup := &wire.Setup{
		Self:       h.peer(id),
		Center:     constellation.Nodes[constellation.Center].Addr,
		Satellite:  phoenix.Satellite{Period: constellation.Period()},
		Satellites: constellation.Satellites,
		Scheduler:  sc.Scheduler,
		Dilation:   sc.Dilation,
		Slot:       sc.Slot,
		TunedTCP:   sc.TunedTCP,
		GSLRateBps: int64(constellation.PeakRate(topology.GSL)),
	}
	if sc.IPv6 {
		setup.Addr6 = agent.node.Addr6
	}
	if constellation.IsSatellite(id) {
		setup.Satellite = forecast.Self(constellation, id)
	}
	return setup, nil
}

// reach returns the state of a node whose agent is there.
func (h *Hub) reach(id topology.NodeID) (*agentState, error) {
	agent := h.agents[id]
	switch {
	case agent == nil:
		return nil, fmt.Errorf("node %d is not on this host", id)
	case agent.conn.Load() == nil:
		return nil, fmt.Errorf("the agent of %s is not ready", agent.node.Name)
	case agent.lost.Load():
		return nil, fmt.Errorf("the agent of %s has died: %w", agent.node.Name, wire.ErrClosed)
	}
	return agent, nil
}

func call[R wire.Message](ctx context.Context, h *Hub, id topology.NodeID, m wire.Message) (reply R, err error) {
	agent, err := h.reach(id)
	if err != nil {
		return reply, err
	}
	if reply, err = wire.Call[R](ctx, agent.conn.Load(), m); err != nil {
		err = fmt.Errorf("%s: %w", agent.node.Name, err)
	}
	return reply, err
}
