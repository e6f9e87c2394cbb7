package fidelity

import (
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

const ms = time.Millisecond

func healthy(dilation float64) *Judge {
	j := New(time.Second, dilation)
	j.Slot(record.Slot{Apply: 20 * ms, Late: ms})
	j.Health(0, record.Health{DelayedPackets: 5000, QueueLateMean: ms / 20, QueueLateP99: ms, CPUMean: 0.3})
	j.Probe(record.Probe{Expected: 100 * ms, Measured: record.At(101 * ms)})
	return j
}

func TestAHealthyRunPasses(t *testing.T) {
	verdict := healthy(1).Verdict()
	if !verdict.OK || verdict.ProbeErrorPct != 1 || verdict.SlotApplyP99Ms != 20 || verdict.CPUMeanPct != 30 {
		t.Errorf("%+v", verdict)
	}
}

func TestEachSignOfOverloadFails(t *testing.T) {
	probes := func(measured record.Time) func(*Judge) {
		return func(j *Judge) {
			for range 5 {
				j.Probe(record.Probe{Expected: 100 * ms, Measured: measured})
			}
		}
	}
	for cause, spoil := range map[string]func(*Judge){
		"1 of 2 slots overran":        func(j *Judge) { j.Slot(record.Slot{Apply: 600 * ms, Late: 600 * ms}) },
		"1.00 ms late":                func(j *Judge) { j.Health(1, record.Health{DelayedPackets: 20_000, QueueLateMean: ms}) },
		"30.00 ms late":               func(j *Judge) { j.Health(1, record.Health{DelayedPackets: 200, QueueLateMean: 30 * ms}) },
		"6.0 ms at the 99th":          func(j *Judge) { j.Health(1, record.Health{DelayedPackets: 20_000, QueueLateP99: 6 * ms}) },
		"dropped 3 packets":           func(j *Judge) { j.Health(1, record.Health{UnaskedDrops: 3}) },
		"4 packets were lost between": func(j *Judge) { j.Health(1, record.Health{LostBetweenHosts: 4}) },
		"clock":                       func(j *Judge) { j.Health(1, record.Health{ClockDoubt: 2 * ms}) },
		"5 of 6 probes missed":        probes(record.At(90 * ms)),
		"got no answer":               probes(record.Time{}),
		"an update failed":            func(j *Judge) { j.Note(record.Flaw{Cause: "an update failed", Advice: "retry"}) },
	} {
		j := healthy(1)
		spoil(j)
		verdict := j.Verdict()
		if verdict.OK || len(verdict.Flaws) != 1 || !strings.Contains(verdict.Flaws[0].Cause, cause) || verdict.Flaws[0].Advice == "" {
			t.Errorf("%s: %+v", cause, verdict)
		}
	}
}

func TestDilationWidensTheLimitsOnTheWall(t *testing.T) {
	j := healthy(10)
	j.Slot(record.Slot{Apply: 3 * time.Second})
	j.Health(1, record.Health{DelayedPackets: 20_000, QueueLateMean: ms, QueueLateP99: 20 * ms})
	if verdict := j.Verdict(); !verdict.OK {
		t.Errorf("%+v", verdict)
	}
}

func TestLoadIsOnlyEverTheCauseOfAFlaw(t *testing.T) {
	j := healthy(1)
	j.Health(1, record.Health{CPUMean: 1, CPUSaturated: 1})
	if verdict := j.Verdict(); !verdict.OK || verdict.CPUSaturatedPct != 100 {
		t.Errorf("%+v", verdict)
	}
	j.Health(1, record.Health{CPUSaturated: 0.5, UnaskedDrops: 1})
	if verdict := j.Verdict(); len(verdict.Flaws) != 1 || !strings.Contains(verdict.Flaws[0].Advice, "full for 50 %") {
		t.Errorf("%+v", verdict)
	}
}

func TestOneEarlyStallDoesNotDecide(t *testing.T) {
	j := New(time.Second, 1)
	// 40 of the first 1,500 packets were held up for 20 ms, and with them the first probes.
	j.Health(0, record.Health{DelayedPackets: 1500, QueueLateMean: 40 * 20 * ms / 1500, QueueLateP99: 20 * ms})
	j.Health(1, record.Health{DelayedPackets: 1_000_000})
	for range 2 {
		j.Probe(record.Probe{Expected: 100 * ms, Measured: record.At(120 * ms)})
		j.Probe(record.Probe{Expected: 100 * ms})
	}
	if verdict := j.Verdict(); !verdict.OK {
		t.Errorf("%+v", verdict)
	}
}
