package fidelity

import (
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/worker"
)

const ms = time.Millisecond

func healthy(dilation float64) *Judge {
	j := New(time.Second, dilation)
	j.Slot(record.Slot{Apply: 20 * ms, Late: ms})
	j.Health(0, worker.Health{DelayedPackets: 5000, QueueLateMean: ms / 20, QueueLateP99: ms, CPUMean: 0.3})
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
			j.Probe(record.Probe{Expected: 100 * ms, Measured: measured})
			j.Probe(record.Probe{Expected: 100 * ms, Measured: measured})
		}
	}
	for cause, spoil := range map[string]func(*Judge){
		"1 of 2 slots overran": func(j *Judge) { j.Slot(record.Slot{Apply: 600 * ms, Late: 600 * ms}) },
		"delay queue":          func(j *Judge) { j.Health(1, worker.Health{QueueLateMean: ms}) },
		"dropped 3 packets":    func(j *Judge) { j.Health(1, worker.Health{UnaskedDrops: 3}) },
		"full for 50 %":        func(j *Judge) { j.Health(1, worker.Health{CPUSaturated: 0.5}) },
		"clock":                func(j *Judge) { j.Health(1, worker.Health{ClockDoubt: 2 * ms}) },
		"2 of 3 probes missed": probes(record.At(90 * ms)),
		"got no answer":        probes(record.Time{}),
		"an update failed":     func(j *Judge) { j.Note(record.Flaw{Cause: "an update failed", Advice: "retry"}) },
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
	j.Health(1, worker.Health{QueueLateMean: ms, QueueLateP99: 20 * ms})
	if verdict := j.Verdict(); !verdict.OK {
		t.Errorf("%+v", verdict)
	}
}
