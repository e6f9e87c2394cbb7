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

// advance never goes back, nor past the end of the scenario. b.mu is held.
func (b *batteryTracker) advance(to time.Duration) {
	for to = min(to, b.hub.config.Scenario.Duration); b.now < to; {
		if b.now >= b.known {
			b.known = b.now + forecastLife
			b.meter.SetForecast(forecast.Between(b.hub.config.Constellation, b.conditions, b.id, b.now, b.known))
		}
		b.now = min(to, b.known)
		b.meter.Advance(b.now, b.computing)
	}
}

func (b *batteryTracker) load(change *wire.Load) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.advance(min(change.At, b.hub.Now()))
	b.computing, b.tasks = change.Computing, change.Tasks
}

func (b *batteryTracker) disturb(at time.Duration, conditions topology.Conditions) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.advance(at)
	b.conditions, b.known = conditions, b.now
}

func (b *batteryTracker) charge(at time.Duration) phoenix.Joules {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.advance(at)
	return b.meter.Charge()
}

// Battery returns a satellite's battery at a time that has come, or at the
// time of its last change if that is later. It is nil for any other node.
func (h *Hub) Battery(id topology.NodeID, at time.Duration) *record.Battery {
	agent := h.agents[id]
	if agent == nil || agent.battery == nil {
		return nil
	}
	b := agent.battery
	b.mu.Lock()
	defer b.mu.Unlock()
	b.advance(at)
	report := b.meter.Report()
	report.Node, report.Queue = agent.node.Name, b.tasks
	return &report
}
