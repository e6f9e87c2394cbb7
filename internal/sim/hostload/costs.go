package hostload

import (
	"math"

	"github.com/phoenix-testbed/testbed/internal/model/tcp"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// The costs, in seconds of a core, are fitted to the benchmarks Hold, TCP and UDP on
// one kind of host: a two-core cloud machine with the queue delay back end.
// A run's own fidelity check has the last word.
const (
	perSatelliteSlot = 25e-6
	perPairSlot      = 5e-9 // routing, for each pair of satellites in a shell

	perGbit      = 0.11  // making, copying and checking a payload, at its two ends
	perPacketHop = 40e-6 // one of TCP's large packets, with its acknowledgement and the wake-ups
	perFrameHop  = 6e-6  // a frame of a packet that was split for loss, with its acknowledgement

	perTask     = 3e-3
	perQueryHop = 75e-6
	// Tasks are created together at the start of a slot, so their work comes in bursts.
	burstFactor = 2

	segmentBytes = 1448
	// A link splits a packet that would lose one of so many frames; see linkshaper.
	framesAtRisk = 176
)

// demand is counted per second of scenario time, at a payload scale of 1.
type demand struct {
	holding          float64 // cores
	tasks, queryHops float64
	isl, gsl         traffic
}

type traffic struct {
	rate                           units.Rate // of its slowest link
	bytes, byteHops, splitByteHops float64
}

func holdingCores(sc *scenario.Scenario) (cores float64) {
	for _, shell := range sc.Shells {
		satellites := float64(shell.Satellites())
		cores += satellites * perSatelliteSlot
		if sc.Routing != scenario.RoutingNone {
			cores += satellites * satellites * perPairSlot
		}
	}
	return cores / sc.Slot.Seconds()
}

func (d *demand) add(trial simulator.Trial, sc *scenario.Scenario) {
	seconds, links := trial.Span.Seconds(), sc.Links
	d.tasks, d.isl.rate, d.gsl.rate = float64(trial.Tasks)/seconds, links.ISL.Rate, links.GSL.Rate
	var peers, hops int
	for _, sent := range trial.Sent {
		kind, loss := &d.gsl, links.GSL.Loss
		if !sent.Ground {
			kind, loss, peers, hops = &d.isl, links.ISL.Loss, peers+1, hops+sent.Hops
		}
		kind.add(float64(sent.SizeBytes)/sc.PayloadScale/seconds, sent.Hops, float64(loss))
	}
	// The peers asked are taken to be as far away as those chosen.
	d.queryHops = float64(trial.Queries) / seconds * max(float64(hops)/float64(max(peers, 1)), 1)
}

// add counts a packet that one link has split as frames on all links from there on.
func (t *traffic) add(bytes float64, hops int, loss float64) {
	t.bytes, t.byteHops = t.bytes+bytes, t.byteHops+bytes*float64(hops)
	for hop := 1; hop <= hops; hop++ {
		t.splitByteHops += bytes * (1 - math.Pow(1-loss, float64(hop*framesAtRisk)))
	}
}

func (t traffic) cores(scale float64) float64 {
	packetBytes := tcp.PacketBytes(units.Rate(float64(t.rate) * scale))
	return scale * (t.bytes*8e-9*perGbit + t.byteHops/packetBytes*perPacketHop + t.splitByteHops/segmentBytes*perFrameHop)
}

func (d demand) cores(dilation, scale float64) float64 {
	tasks := burstFactor * (d.tasks*perTask + d.queryHops*perQueryHop)
	return (d.holding + tasks + d.isl.cores(scale) + d.gsl.cores(scale)) / dilation
}
