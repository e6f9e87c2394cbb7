//go:build linux

package hub

import (
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/forecast"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// batteryTracker follows a satellite's battery on the host. The agent says when its
// processor goes on and off, and the rest follows from the forecast, so a sample
// wakes nobody.
type batteryTracker struct {
	hub *Hub
	id  topology.NodeID

	mu         sync.Mutex
	meter      *onboard.Meter
	conditions topology.Conditions
	now, known time.Duration // the meter's time, and the end of its forecast
	computing  bool
	tasks      int
}

func newBatteryTracker(h *Hub, id topology.NodeID, power phoenix.Power, charge phoenix.Joules) *batteryTracker {
	return &batteryTracker{hub: h, id: id, meter: onboard.NewMeter(power, charge, 0)}
}

// advance never goes back, nor past the end of the scenario. m.mu is held.
func (m *batteryTracker) advance(to time.Duration) {
	for to = min(to, m.hub.config.Scenario.Duration); m.now < to; {
		if m.now >= m.known {
			m.known = m.now + forecastLife
			m.meter.SetForecast(forecast.Between(m.hub.config.Constellation, m.conditions, m.id, m.now, m.known))
		}
		m.now = min(to, m.known)
		m.meter.Advance(m.now, m.computing)
	}
}

func (m *batteryTracker) load(change *wire.Load) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance(min(change.At, m.hub.Now()))
	m.computing, m.tasks = change.Computing, change.Tasks
}

func (m *batteryTracker) disturb(at time.Duration, conditions topology.Conditions) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance(at)
	m.conditions, m.known = conditions, m.now
}

func (m *batteryTracker) charge(at time.Duration) phoenix.Joules {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance(at)
	return m.meter.Charge()
}

// Battery returns a satellite's battery at a time that has come, or at the
// time of its last change if that is later. It is nil for any other node.
func (h *Hub) Battery(id topology.NodeID, at time.Duration) *record.Battery {
	agent := h.agents[id]
	if agent == nil || agent.battery == nil {
		return nil
	}
	m := agent.battery
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance(at)
	report := m.meter.Report()
	report.Node, report.Queue = agent.node.Name, m.tasks
	return &report
}

// Batteries is Battery for all of the host's satellites.
func (h *Hub) Batteries(at time.Duration) []record.Battery {
	batteries := make([]record.Battery, 0, len(h.config.Nodes))
	for _, id := range h.config.Nodes {
		if battery := h.Battery(id, at); battery != nil {
			batteries = append(batteries, *battery)
		}
	}
	return batteries
}
