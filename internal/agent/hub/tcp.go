//go:build linux

package hub

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/agent/wire"
	"github.com/phoenix-testbed/testbed/internal/routing"
	"github.com/phoenix-testbed/testbed/internal/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// This file holds what an agent needs in order to tune a connection.

// paths answers AskPath.
type paths struct {
	mu           sync.Mutex
	disturbances int
	disturbed    chan struct{} // closed by the next; nil while nobody waits
	snapshot     *topology.Snapshot
	finder       *routing.Finder // through snapshot
}

func (p *paths) disturb() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.disturbances++; p.disturbed != nil {
		close(p.disturbed)
		p.disturbed = nil
	}
}

func (h *Hub) path(ctx context.Context, from topology.NodeID, m *wire.AskPath) (*wire.Path, error) {
	p := &h.paths
	p.mu.Lock()
	defer p.mu.Unlock()
	if m.After > p.disturbances {
		if p.disturbed == nil {
			p.disturbed = make(chan struct{})
		}
		disturbed := p.disturbed
		p.mu.Unlock()
		select {
		case <-disturbed:
		case <-ctx.Done():
		}
		if p.mu.Lock(); ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	snapshot := h.config.Snapshot()
	to := slices.IndexFunc(h.config.Sky.Nodes, func(node topology.Node) bool { return node.Addr == m.To })
	if snapshot == nil || to < 0 {
		return nil, errors.New("the network is not up yet, or has no such address")
	}
	if p.snapshot != snapshot {
		p.snapshot, p.finder = snapshot, routing.NewFinder(snapshot)
	}
	route, _ := p.finder.Path(from, topology.NodeID(to)) // with none, its rate is 0
	onWall := func(rate units.Rate) int64 { return int64(float64(rate) / h.config.Scenario.Dilation) }
	return &wire.Path{Version: p.disturbances + 1, FastestBps: onWall(fastestLink(snapshot, from)), SlowestBps: onWall(route.Rate)}, nil
}

// fastestLink counts the links that a later slot may bring, too.
func fastestLink(snapshot *topology.Snapshot, id topology.NodeID) units.Rate {
	sc := snapshot.Constellation.Scenario
	fastest := sc.ScaleRate(sc.Links.GSL.Rate)
	if snapshot.Constellation.IsSatellite(id) {
		fastest = max(fastest, sc.ScaleRate(sc.Links.ISL.Rate))
	}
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
