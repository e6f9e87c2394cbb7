//go:build linux

package worker

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/host/cpustat"
	"github.com/phoenix-testbed/testbed/internal/host/hub"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

const (
	readingsPerReport = 2
	// batteriesPerSecond bounds the rows that a large constellation writes. Peaks
	// are tracked apart from the samples, so they stay exact.
	batteriesPerSecond = 200

	adviceAudit = "leave the interfaces of links and their qdiscs alone; change a link with `testbed shape` or `testbed fail`"
)

// healthWatch measures whether the host keeps up. One goroutine uses it at a time.
type healthWatch struct {
	fabric *fabric
	hub    *hub.Hub
	out    *outbox
	cpu    cpustat.Meter
}

func (h *healthWatch) watch(ctx context.Context) {
	h.sampleCPU()
	h.audit() // the first reads every namespace, and no slot is due yet
	for reading := range clock.Every(ctx, time.Second) {
		h.sampleCPU()
		h.fabric.retryRefused()
		if reading%readingsPerReport == 1 {
			h.report(h.fabric.network.QuickStats)
		}
	}
}

func (h *healthWatch) sampleCPU() {
	if err := h.cpu.Sample(); err != nil {
		h.out.flaw("the use of the cores is unknown: "+err.Error(), "make /proc readable to the run")
	}
}

func (h *healthWatch) audit() {
	if err := h.fabric.network.Audit(); err != nil {
		h.out.flaw("a link was changed from outside the run: "+brief(err), adviceAudit)
	}
}

func (h *healthWatch) report(readStats func() (linkshaper.Stats, error)) {
	h.audit()
	stats, err := readStats()
	if err != nil {
		h.out.flaw("the count of dropped packets is incomplete: "+brief(err), "look in the kernel's log")
	}
	health := record.Health{
		DelayedPackets: stats.DelayedPackets, UnaskedDrops: stats.UnaskedDrops,
		QueueLateMean: stats.LateMean, QueueLateP99: stats.LateP99,
	}
	health.CPUMean, health.CPUSaturated = h.cpu.Shares()
	health.ClockOffset, health.ClockDoubt = h.hub.DeviceClocks()
	h.out.add(func(r *Report) { r.Health = &health })
}

// sampleBatteries samples at the same times on every host.
func (l *local) sampleBatteries(ctx context.Context, now clock.Clock) {
	interval := time.Second * time.Duration(1+(l.constellation.Satellites-1)/batteriesPerSecond)
	for at := time.Duration(0); at < l.plan.Scenario.Duration && now.SleepUntil(ctx, at) == nil; at += interval {
		l.reportBatteries(at)
	}
}

func (l *local) reportBatteries(at time.Duration) {
	for _, id := range l.mine {
		if battery := l.hub.Battery(id, at); battery != nil {
			l.out.sample(*battery)
		}
	}
}
