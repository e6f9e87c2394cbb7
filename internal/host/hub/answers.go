//go:build linux

package hub

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/forecast"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/workload"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// forecastLife is how long a satellite goes on with one forecast.
const forecastLife = 10 * time.Minute

func (h *Hub) horizon(from time.Duration) time.Duration {
	return from + forecastLife + h.config.Constellation.Period()
}

// plausible keeps a device with a wild clock from making the hub work out years of orbits.
func (h *Hub) plausible(at time.Duration) error {
	if now := h.Now(); at > now+time.Minute || at < 0 {
		return fmt.Errorf("the agent takes the time for %v, and it is %v", at, now)
	}
	return nil
}

func (h *Hub) brief(agent *agentState, from time.Duration) (*wire.Briefing, error) {
	if agent.battery == nil {
		return nil, fmt.Errorf("%s is not a satellite", agent.node.Name)
	}
	if err := h.plausible(from); err != nil {
		return nil, err
	}
	agent.briefed.Store(true) // before the conditions are read, so that no change is missed
	return &wire.Briefing{
		Charge:   agent.battery.charge(from),
		Forecast: forecast.Between(h.config.Constellation, *h.conditions.Load(), agent.node.ID, from, h.horizon(from)),
		Renew:    from + forecastLife,
	}, nil
}

func (h *Hub) peer(id topology.NodeID) wire.Peer {
	node := &h.config.Constellation.Nodes[id]
	return wire.Peer{Node: phoenix.Node(id), Name: node.Name, Role: wire.Role(node.Kind), Addr: node.Addr}
}

func (h *Hub) lookup(m *wire.Lookup) (*wire.Peers, error) {
	found := &wire.Peers{}
	for _, node := range m.Nodes {
		if node < 0 || int(node) >= len(h.config.Constellation.Nodes) {
			return nil, fmt.Errorf("there is no node %d", node)
		}
		found.Peers = append(found.Peers, h.peer(topology.NodeID(node)))
	}
	for _, name := range m.Names {
		id, err := h.config.Constellation.Lookup(name)
		if err != nil {
			return nil, err
		}
		found.Peers = append(found.Peers, h.peer(id))
	}
	return found, nil
}

func (h *Hub) surroundings(id topology.NodeID) *wire.Surroundings {
	snapshot := h.config.Snapshot()
	place := snapshot.Place(id)
	around := &wire.Surroundings{At: h.Now(), LatDeg: place.LatDeg, LonDeg: place.LonDeg, AltKm: place.AltKm, Sunlit: snapshot.Sunlit(id)}
	for _, link := range snapshot.LinksOf(id) {
		shape := link.From(id)
		around.Neighbours = append(around.Neighbours, wire.Neighbour{
			Peer: h.peer(link.Other(id)), DistanceKm: link.DistanceKm, Delay: shape.Delay, RateBps: int64(shape.Rate),
		})
	}
	return around
}

// demand keeps the last prediction of sunlight and tasks, which takes a while to make.
type demand struct {
	mu        sync.Mutex
	generator *workload.Generator
	from      time.Duration
	planes    []phoenix.Plane
}

// planes returns a copy of the prediction for the period from a time on.
func (h *Hub) planes(from time.Duration) []phoenix.Plane {
	d := &h.demand
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.generator == nil {
		d.generator = workload.New(h.config.Constellation)
	}
	if d.planes == nil || d.from != from {
		d.from, d.planes = from, d.generator.Planes(from)
	}
	return slices.Clone(d.planes)
}

func (h *Hub) askDemand(agent *agentState, from time.Duration) (*wire.Orbits, error) {
	if agent.node.ID != h.config.Constellation.Center {
		return nil, errors.New("only the mission centre knows the demand")
	}
	planes := h.planes(from)
	for i := range planes {
		planes[i].Set = nil // Algorithm 1 is the centre's work
	}
	return &wire.Orbits{From: from, Planes: planes}, h.plausible(from)
}

// storedOrbits gives a satellite what the centre would have sent it.
func (h *Hub) storedOrbits(agent *agentState, from time.Duration) (*wire.Orbits, error) {
	if err := h.plausible(from); err != nil {
		return nil, err
	}
	h.noteStoredOrbits(agent)
	return &wire.Orbits{From: from, Planes: h.planes(from)}, nil
}
