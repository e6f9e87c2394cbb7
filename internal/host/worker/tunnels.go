//go:build linux

package worker

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// switchLog counts up when a link begins to go up or down, and again when it
// has. So an odd count means that it is changing.
type switchLog struct {
	mu     sync.Mutex
	counts map[topology.LinkKey]uint32
}

// begin takes each link once. The caller calls end when they have changed.
func (s *switchLog) begin(keys []topology.LinkKey) (end func()) {
	count := func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.counts == nil {
			s.counts = map[topology.LinkKey]uint32{}
		}
		for _, key := range keys {
			s.counts[key]++
		}
	}
	count()
	return count
}

func (s *switchLog) read() map[topology.LinkKey]uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.counts)
}

// limitsAllPackets reports whether every link keeps TCP's packets to the size that a tunnel
// carries whole, which makes each hop cost several times as much. Where the load is a
// workload, whose agents know their paths, only the connections that leave the host do so.
func (s *share) limitsAllPackets() bool {
	sc, underlay := s.plan.Scenario, s.plan.Underlay
	agentsCarryTheLoad := len(sc.Workloads) > 0 && sc.TunedTCP && s.routed()
	return underlay != nil && len(underlay.Hosts) > 1 && !agentsCarryTheLoad
}

// packetFrames serves hub.Config.PacketFrames.
func (l *local) packetFrames(hops []topology.NodeID) int {
	if slices.ContainsFunc(hops, func(id topology.NodeID) bool { return !l.has(id) }) {
		return l.network.TunnelPacketFrames()
	}
	return 0
}

func (l *local) Tunnels(ctx context.Context, peer int) ([]TunnelCount, error) {
	return answer(ctx, l, func(context.Context) ([]TunnelCount, error) { return l.countTunnels(peer) })
}

func (l *local) countTunnels(peer int) (counts []TunnelCount, err error) {
	before := l.fabric.switches.read()
	frames := map[topology.NodeID]map[*linkshaper.Link]linkshaper.Frames{}
	for _, link := range l.fabric.current.Load().Links {
		here, there := link.A, link.B
		if !l.has(here) {
			here, there = there, here
		}
		if !l.has(here) || l.has(there) || l.owner(there) != peer {
			continue
		}
		if frames[here] == nil {
			if frames[here], err = l.fabric.namespaces[here].TunnelFrames(); err != nil {
				return nil, err
			}
		}
		if counted, ok := frames[here][l.fabric.get(link.LinkKey)]; ok {
			counts = append(counts, TunnelCount{Link: link.LinkKey, Switches: before[link.LinkKey], Sent: counted.Sent, Received: counted.Received})
		}
	}
	after, steady := l.fabric.switches.read(), counts[:0]
	for _, count := range counts {
		if count.Switches%2 == 0 && after[count.Link] == count.Switches {
			steady = append(steady, count)
		}
	}
	return steady, nil
}
