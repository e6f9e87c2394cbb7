// Package fidelity judges whether an emulated run's numbers can be trusted.
package fidelity

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// The limits. Times are scenario time, so dilation widens them on the wall.
const (
	// A hop of a LEO grid takes 2 to 10 ms.
	maxQueueLateMean = 250 * time.Microsecond
	maxQueueLateP99  = 5 * time.Millisecond
	// With fewer packets or probes than these, one stall of the host would decide the verdict.
	minPackets    = 20_000
	minProbesOff  = 5
	minProbesLost = 3
	maxSaturated  = 0.10 // beyond it, the load is named as the likely cause of a flaw
	probeShare    = 0.05
	probeSlack    = 500 * time.Microsecond
	maxProbesLost = 0.05
	maxClockDoubt = time.Millisecond
	maxNoted      = 20
)

const (
	slowDown  = "raise dilation, or lower payload_scale, and keep other work off the host"
	longSlots = "lengthen slot, raise dilation, or spread the run over more hosts"
	underlay  = "the network between the hosts is full or faulty; use a faster one, raise dilation, or lower payload_scale"
)

// Judge collects the evidence of one run. It is not safe for concurrent use.
type Judge struct {
	slot  time.Duration
	clock clock.Clock

	late, apply []time.Duration
	overruns    int
	health      map[int]record.Health
	errors      []float64 // of the probes that came back, as a share of the model's time
	off, lost   int       // probes outside the tolerance, and unanswered
	noted       []record.Flaw
}

// New returns a judge for a run with slots of a length in scenario time.
func New(slot time.Duration, dilation float64) *Judge {
	return &Judge{slot: slot, clock: clock.New(time.Time{}, dilation), health: map[int]record.Health{}}
}

// Slot takes a slot. It overran if its change was not in the kernel when the next one began.
func (j *Judge) Slot(slot record.Slot) {
	j.late, j.apply = append(j.late, slot.Late), append(j.apply, slot.Apply)
	if slot.Late+slot.Apply > j.clock.Wall(j.slot) {
		j.overruns++
	}
}

// Health takes the running totals of one host.
func (j *Judge) Health(host int, health record.Health) { j.health[host] = health }

// Probe takes a round trip that was measured beside the model.
func (j *Judge) Probe(probe record.Probe) {
	if !probe.Measured.Known {
		j.lost++
		return
	}
	miss := (probe.Measured.Value - probe.Expected).Abs()
	j.errors = append(j.errors, float64(miss)/float64(max(probe.Expected, 1)))
	if float64(miss) > probeShare*float64(probe.Expected)+float64(probeSlack) {
		j.off++
	}
}

// Note takes a flaw that was found elsewhere. The first few stand for the rest.
func (j *Judge) Note(flaw record.Flaw) {
	if len(j.noted) < maxNoted && !slices.Contains(j.noted, flaw) {
		j.noted = append(j.noted, flaw)
	}
}

// Verdict judges the run so far. Of several hosts, the worst counts.
func (j *Judge) Verdict() record.Fidelity {
	worst := j.worst()
	probes := len(j.errors) + j.lost
	verdict := record.Fidelity{
		SlotOverruns:     j.overruns,
		Flaws:            slices.Clone(j.noted),
		SlotLateP99Ms:    record.Milliseconds(record.Quantile(j.late, 0.99)),
		SlotApplyP99Ms:   record.Milliseconds(record.Quantile(j.apply, 0.99)),
		DelayedPackets:   worst.DelayedPackets,
		QueueLateMeanMs:  record.Milliseconds(worst.QueueLateMean),
		QueueLateP99Ms:   record.Milliseconds(worst.QueueLateP99),
		UnaskedDrops:     worst.UnaskedDrops + worst.LostBetweenHosts,
		CPUMeanPct:       percent(worst.CPUMean),
		CPUSaturatedPct:  percent(worst.CPUSaturated),
		Probes:           probes,
		ProbesLost:       j.lost,
		ProbeErrorPct:    percent(record.Quantile(j.errors, 0.5)),
		ClockOffsetMaxMs: record.Milliseconds(worst.ClockOffset),
		ClockDoubtMaxMs:  record.Milliseconds(worst.ClockDoubt),
	}
	flaw := func(found bool, advice, cause string) {
		if found {
			verdict.Flaws = append(verdict.Flaws, record.Flaw{Cause: cause, Advice: advice})
		}
	}
	// Load by itself harms no packet, but it explains the flaws that a busy host has.
	load := ""
	if worst.CPUSaturated > maxSaturated {
		load = fmt.Sprintf("the likely cause is that the host's cores were full for %.0f %% of the run: ", verdict.CPUSaturatedPct)
	}
	flaw(j.overruns > 0, load+longSlots, fmt.Sprintf("%d of %d slots overran", j.overruns, len(j.late)))
	flaw(slices.ContainsFunc(slices.Collect(maps.Values(j.health)), j.queueLate), load+slowDown,
		fmt.Sprintf("packets left the delay queue %.2f ms late on average, and %.1f ms at the 99th percentile", verdict.QueueLateMeanMs, verdict.QueueLateP99Ms))
	flaw(worst.UnaskedDrops > 0, load+slowDown, fmt.Sprintf("the host dropped %d packets that the model did not", worst.UnaskedDrops))
	flaw(worst.LostBetweenHosts > 0, underlay, fmt.Sprintf("at least %d packets were lost between the hosts", worst.LostBetweenHosts))
	flaw(j.off >= minProbesOff && 2*j.off > len(j.errors), load+slowDown,
		fmt.Sprintf("%d of %d probes missed the model's round trip by over 5 %% + 0.5 ms", j.off, len(j.errors)))
	flaw(j.lost >= minProbesLost && float64(j.lost) > maxProbesLost*float64(probes), load+slowDown,
		fmt.Sprintf("%d of %d probes got no answer on paths that the model connects", j.lost, probes))
	flaw(worst.ClockDoubt > j.clock.Wall(maxClockDoubt), "use a faster network between the hosts, or raise dilation",
		fmt.Sprintf("a host's clock is known only to %.1f ms", verdict.ClockDoubtMaxMs))
	verdict.OK = len(verdict.Flaws) == 0
	return verdict
}

// queueLate judges one host. Until it has delayed minPackets, those still to
// come count as on time, so the first few condemn a run only if they are very late.
func (j *Judge) queueLate(h record.Health) bool {
	seen := min(float64(h.DelayedPackets)/minPackets, 1)
	return seen*float64(h.QueueLateMean) > float64(j.clock.Wall(maxQueueLateMean)) || seen == 1 && h.QueueLateP99 > j.clock.Wall(maxQueueLateP99)
}

func (j *Judge) worst() record.Health {
	var worst record.Health
	for _, h := range j.health {
		worst.DelayedPackets += h.DelayedPackets
		worst.UnaskedDrops += h.UnaskedDrops
		worst.LostBetweenHosts += h.LostBetweenHosts
		worst.QueueLateMean = max(worst.QueueLateMean, h.QueueLateMean)
		worst.QueueLateP99 = max(worst.QueueLateP99, h.QueueLateP99)
		worst.CPUMean = max(worst.CPUMean, h.CPUMean)
		worst.CPUSaturated = max(worst.CPUSaturated, h.CPUSaturated)
		worst.ClockOffset = max(worst.ClockOffset, h.ClockOffset.Abs())
		worst.ClockDoubt = max(worst.ClockDoubt, h.ClockDoubt)
	}
	return worst
}

func percent(share float64) float64 { return math.Round(share*10000) / 100 }
