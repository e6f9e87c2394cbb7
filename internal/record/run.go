package record

import (
	"encoding/json"
	"time"
)

// Event is one action carried out on a run.
type Event struct {
	At     Time            `json:"time_s"`
	Action string          `json:"action"`
	Origin string          `json:"origin"` // "api", "scenario" or "run"
	Args   json.RawMessage `json:"args,omitempty"`
	Result json.RawMessage `json:"result,omitempty"`
	Error  string          `json:"error,omitempty"`
}

// Flaw is a reason not to trust a run's numbers.
type Flaw struct {
	Cause  string `json:"cause"`
	Advice string `json:"advice"`
}

// Fidelity is a run's judgement of itself. A simulation fills in only OK.
type Fidelity struct {
	OK           bool   `json:"ok"`
	SlotOverruns int    `json:"slot_overruns"`
	Flaws        []Flaw `json:"flaws,omitempty"`

	SlotLateP99Ms    float64 `json:"slot_late_p99_ms,omitempty"`
	SlotApplyP99Ms   float64 `json:"slot_apply_p99_ms,omitempty"`
	DelayedPackets   uint64  `json:"delayed_packets,omitempty"`
	QueueLateMeanMs  float64 `json:"queue_late_mean_ms,omitempty"`
	QueueLateP99Ms   float64 `json:"queue_late_p99_ms,omitempty"`
	UnaskedDrops     uint64  `json:"unasked_drops,omitempty"`
	CPUMeanPct       float64 `json:"cpu_mean_pct,omitempty"`
	CPUSaturatedPct  float64 `json:"cpu_saturated_pct,omitempty"` // share of the run with the cores full
	Probes           int     `json:"probes,omitempty"`
	ProbesLost       int     `json:"probes_lost,omitempty"`
	ProbeErrorPct    float64 `json:"probe_error_pct,omitempty"` // median, against the model
	ClockOffsetMaxMs float64 `json:"clock_offset_max_ms,omitempty"`
	ClockDoubtMaxMs  float64 `json:"clock_uncertainty_max_ms,omitempty"`
}

// Health holds one host's running totals, in wall time.
type Health struct {
	DelayedPackets, UnaskedDrops uint64
	LostBetweenHosts             uint64 // frames that other hosts sent to this one; the manager counts them
	QueueLateMean, QueueLateP99  time.Duration
	CPUMean                      float64 // use of the host's cores, from 0 to 1
	CPUSaturated                 float64 // the share of the time with more than 95 % in use
	ClockOffset, ClockDoubt      time.Duration
}
