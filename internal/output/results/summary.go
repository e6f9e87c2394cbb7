// Package results writes and reads the folder that a run leaves behind. The
// simulator and the emulator share it, so their files and metrics are alike.
package results

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// Format is the version of the files. It changes when a field changes its
// meaning or goes away, and not when one is added.
const Format = 1

// The files of a results folder.
const (
	summaryFile    = "summary.json"
	tasksFile      = "tasks.csv"
	satellitesFile = "satellites.csv"
	eventsFile     = "events.jsonl"
	checkpointFile = "checkpoint.json"
)

// Mode says what produced the results.
type Mode string

// The modes.
const (
	Simulated Mode = "simulated"
	Emulated  Mode = "emulated"
)

// State says whether and how a run has ended.
type State string

// The states.
const (
	Running     State = "running" // also a killed run, until Recover
	Complete    State = "complete"
	Interrupted State = "interrupted" // stopped on request before its duration was over
	Failed      State = "failed"
)

// Setting is the value of one scenario key.
type Setting struct {
	Key   string `json:"key"`
	Value string `json:"value"`
}

// Run says how a scenario was run. A simulation fills in only Mode and Varied.
type Run struct {
	Mode              Mode          `json:"mode"`
	Runtime           string        `json:"runtime,omitempty"`
	DelayBackend      string        `json:"delay_backend,omitempty"`
	CongestionControl string        `json:"congestion_control,omitempty"`
	TunedTCP          bool          `json:"tuned_tcp,omitempty"`
	Hosts             []string      `json:"hosts,omitempty"`
	Varied            []Setting     `json:"varied,omitempty"` // what sets it apart in a comparison; the policy's key is "scheduler"
	Setup             time.Duration `json:"-"`                // wall time of the bring-up; the summary has it as SetupS
}

// Summary is summary.json.
type Summary struct {
	Format   int      `json:"format"`
	Version  string   `json:"version"`
	State    State    `json:"state"`
	Error    string   `json:"error,omitempty"`
	TimeS    float64  `json:"time_s"` // scenario time that the results cover
	SetupS   float64  `json:"setup_s"`
	Scenario Scenario `json:"scenario"`
	Run      Run      `json:"run"`

	Tasks      Tasks           `json:"tasks"`
	Decisions  Decisions       `json:"decisions"`
	Processed  Processed       `json:"processed"`
	Completion *Spread         `json:"completion"` // of finished tasks; nil if there are none
	Transfer   *Spread         `json:"transfer"`
	Prediction *Prediction     `json:"prediction"`
	DoD        DoD             `json:"dod"`
	Sunlit     Sunlit          `json:"sunlit_ratio"`
	Life       Life            `json:"battery_life"`
	Fidelity   record.Fidelity `json:"fidelity"`
}

// Scenario holds the values of scenario.yaml that are needed to read the numbers.
type Scenario struct {
	Name         string    `json:"name"`
	Scheduler    string    `json:"scheduler"`
	Start        time.Time `json:"start"`
	DurationS    float64   `json:"duration_s"`
	Satellites   int       `json:"satellites"`
	Stations     int       `json:"stations"`
	PeriodS      float64   `json:"period_s"` // of the slowest orbit
	Workloads    []string  `json:"workloads"`
	ComputeW     float64   `json:"compute_w"`
	Dilation     float64   `json:"dilation"`
	PayloadScale float64   `json:"payload_scale"`
	Life         LifeModel `json:"life"`
}

// Tasks counts tasks by status. Created is always the sum of the next four.
type Tasks struct {
	Created   int     `json:"created"`
	OnTime    int     `json:"on_time"`
	Late      int     `json:"late"`
	Failed    int     `json:"failed"`
	Pending   int     `json:"pending"`
	MissedPct float64 `json:"missed_pct"` // late or failed, of those created

	// Each pending task may yet miss, so MissedPct says little if there are many.
	PendingPct      float64 `json:"pending_pct"`
	TooShort        bool    `json:"too_short"`
	EnoughDurationS float64 `json:"enough_duration_s,omitempty"` // if TooShort, a duration that should do
}

// Share is a number of tasks, and its percentage of all that were created.
type Share struct {
	Count int     `json:"count"`
	Pct   float64 `json:"pct"`
}

// Decisions splits the tasks by what the scheduler chose.
type Decisions struct {
	Ground    Share `json:"ground"`
	Local     Share `json:"local"`
	Deferred  Share `json:"deferred"`
	Peer      Share `json:"peer"`
	Undecided Share `json:"undecided"`
}

// Processed splits the tasks by where their processing began. A task that
// failed counts as unprocessed.
type Processed struct {
	Ground      Share `json:"ground"`
	Sunlit      Share `json:"sunlit"`
	Eclipse     Share `json:"eclipse"`
	Unprocessed Share `json:"unprocessed"`
}

// Spread describes a set of durations. Percentiles have four significant digits.
type Spread struct {
	Count   int     `json:"count"`
	MeanS   float64 `json:"mean_s"`
	MedianS float64 `json:"median_s"`
	P95S    float64 `json:"p95_s"`
	P99S    float64 `json:"p99_s"`
	MaxS    float64 `json:"max_s"`
}

// Prediction describes |predicted − measured| / measured over the transfers that have both.
type Prediction struct {
	Count          int     `json:"count"`
	MedianErrorPct float64 `json:"median_error_pct"`
	P95ErrorPct    float64 `json:"p95_error_pct"`
	MaxErrorPct    float64 `json:"max_error_pct"`
	MaxRatio       float64 `json:"max_ratio"` // the largest measured / predicted; 0 in a summary from before these two
}

// DoD describes the peak depth of discharge of the satellites that reported one.
type DoD struct {
	MeanPeakPct float64 `json:"mean_peak_pct"`
	MaxPct      float64 `json:"max_pct"`
	Satellites  int     `json:"satellites"`
	Emptied     int     `json:"emptied"` // satellites that ran out
	EmptyS      float64 `json:"empty_s"` // summed over them
}

// Sunlit describes the share of its time that each satellite spent in sunlight.
type Sunlit struct {
	Mean float64 `json:"mean"`
	Min  float64 `json:"min"`
	Max  float64 `json:"max"`
}

// Life describes battery life. A battery that is never discharged has no limit
// in the model, so there is no mean, and a figure may be nil.
type Life struct {
	MedianYears *float64 `json:"median_years"`
	MinYears    *float64 `json:"min_years"`
}
