//go:build linux

package worker

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// networkConfig converts to wall time, so that a dilated run has the same buffers, bursts and packets as one in real time.
func (l *local) networkConfig() linkshaper.Config {
	s := l.plan.Scenario
	peakRate := l.constellation.PeakRateAt(topology.Satellite)
	slowestRate := peakRate
	for _, class := range l.constellation.Classes {
		slowestRate = min(slowestRate, l.constellation.PeakRate(class.Kind))
	}
	config := linkshaper.Config{
		Backend:           linkshaper.Backend(s.DelayBackend),
		QueueTime:         l.pace.Wall(100 * time.Millisecond),
		BurstTime:         l.pace.Wall(4 * time.Millisecond),
		SlowestRateBps:    int64(s.WallRate(slowestRate)),
		PeakRTT:           l.pace.Wall(300*time.Millisecond + 2*s.Links.Ground.Delay),
		PeakRateBps:       int64(float64(peakRate) / l.pace.Dilation()),
		CongestionControl: s.CongestionControl,
		RoutingDaemon:     !l.routed(),
		Seed:              uint64(s.Seed) + uint64(l.plan.Self)<<32,
	}
	if underlay := l.plan.Underlay; underlay != nil {
		config.MTU, config.Backend, config.Tunnels = underlay.MTU, linkshaper.Backend(underlay.Backend), l.limitsAllPackets()
	}
	return config
}
