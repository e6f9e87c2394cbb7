//go:build linux

package hub

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// This file holds what an agent needs in order to tune a connection.

// paths answers AskPath.
type paths struct {
	mu           sync.Mutex
	disturbances int
	disturbed    clock.Signal
	finder       routing.Finder
}

func (p *paths) disturb() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.disturbances++
	p.disturbed.Raise()
}

// await returns once an answer of that version is out of date, or has reached the end of its life.
func (p *paths) await(ctx context.Context, version int, life time.Duration) error {
	p.mu.Lock()
	current, disturbed := version > p.disturbances, p.disturbed.Next()
	p.mu.Unlock()
	if current {
		select {
		case <-disturbed:
		case <-time.After(life):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// connections holds the slowest link of each tuned connection of a node.
type connections struct {
	mu         sync.Mutex
	slowestBps []int64
}

// sizePackets counts a connection as in use until the function that it returns is called.
func (h *Hub) sizePackets(agent *agentState, slowestBps int64) (done func()) {
	c := &agent.connections
	change := func(edit func([]int64) []int64) {
		c.mu.Lock()
		defer c.mu.Unlock()
		slowest := int64(0)
		if c.slowestBps = edit(c.slowestBps); len(c.slowestBps) > 0 {
			slowest = slices.Min(c.slowestBps)
		}
		if h.config.SizePackets != nil {
			_ = h.config.SizePackets(agent.node.ID, slowest) // a failure costs only CPU
		}
	}
	change(func(all []int64) []int64 { return append(all, slowestBps) })
	return func() {
		change(func(all []int64) []int64 {
			i := slices.Index(all, slowestBps)
			return slices.Delete(all, i, i+1)
		})
	}
}

func (h *Hub) path(ctx context.Context, agent *agentState, m *wire.AskPath) (*wire.Path, error) {
	p, from := &h.paths, agent.node.ID
	if m.Last.Version > 0 {
		defer h.sizePackets(agent, m.Last.SlowestBps)()
		if err := p.await(ctx, m.Last.Version, h.pace.Wall(h.config.Scenario.Slot)); err != nil {
			return nil, err
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	snapshot := h.config.Snapshot()
	to, err := h.config.Constellation.Lookup(m.To.String())
	if err != nil {
		return nil, err
	}
	there, back, noRoute := p.finder.On(snapshot).RoundTrip(from, to)
	roundTrip := there.Delay + back.Delay
	for _, link := range there.Links {
		roundTrip += link.AB.Jitter + link.BA.Jitter
	}
	sc := h.config.Scenario
	frames := 0
	if h.config.PacketFrames != nil {
		frames = h.config.PacketFrames(there.Hops)
	}
	return &wire.Path{
		Version: p.disturbances + 1, FastestBps: int64(sc.WallRate(fastestLink(snapshot, from))), SlowestBps: int64(sc.WallRate(there.Rate)),
		// A routing daemon may take a longer way than the model's.
		RoundTrip: h.pace.Wall(roundTrip), RoundTripKnown: noRoute == nil && sc.Routing != scenario.RoutingNone,
		PacketFrames: frames,
	}, nil
}

// fastestLink counts the links that a later slot may bring, too.
func fastestLink(snapshot *topology.Snapshot, id topology.NodeID) units.Rate {
	fastest := snapshot.Constellation.PeakRateAt(snapshot.Constellation.Nodes[id].Kind)
	for _, link := range snapshot.LinksOf(id) {
		fastest = max(fastest, link.From(id).Rate)
	}
	return fastest
}

// switchToCubic serves wire.CubicSocket. Where Cubic is not the host's default,
// choosing it takes CAP_NET_ADMIN, which agents do not have.
func (h *Hub) switchToCubic(conn *net.UnixConn) {
	defer context.AfterFunc(h.ctx, func() { conn.Close() })()
	control := make([]byte, unix.CmsgSpace(4))
	for {
		_, length, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		messages, _ := unix.ParseSocketControlMessage(control[:max(length, 0)])
		for _, message := range messages {
			sockets, _ := unix.ParseUnixRights(&message)
			for _, fd := range sockets {
				// The socket had Cubic when it was made, so this fails only for what is no TCP socket.
				_ = unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
				unix.Close(fd)
			}
		}
	}
}
