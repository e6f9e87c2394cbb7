package results

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// Summary is summary.json. Trust its figures if State is [RunComplete] and Fidelity.OK.
type Summary struct {
	Version  string // of the program that wrote it
	State    State
	Error    string        // the cause of RunFailed
	Covered  time.Duration // how much of the scenario the results cover
	Fidelity Fidelity
	Scenario Scenario
	Run      Run

	Tasks      TaskCounts
	Decisions  Decisions
	Processed  Processed
	Completion *Spread     // from creation to finish; nil if no task finished
	Transfer   *Spread     // nil if no payload arrived
	Prediction *Prediction // nil unless an emulated run measured a transfer
	Power      *Power      // nil if no satellite reported on its battery
}

// State says whether and how a run has ended.
type State string

// The states.
const (
	RunRunning     State = "running" // or killed, until `testbed down` closes the folder
	RunComplete    State = "complete"
	RunInterrupted State = "interrupted" // stopped on request before its duration was over
	RunFailed      State = "failed"
)

// Fidelity is a run's verdict on itself. A simulation fills in only OK.
type Fidelity struct {
	OK    bool   // the run has ended, and has no flaw
	Flaws []Flaw // why not

	SlotOverruns       int    // slots whose change reached the kernel too late
	UnaskedDrops       uint64 // packets that the hosts lost and the model did not
	Probes, ProbesLost int
	ProbeErrorPct      *float64 // the median, against the model; nil if no probe came back
}

// Flaw is a reason not to trust a run's figures.
type Flaw struct {
	Cause  string
	Advice string
}

// Scenario holds the values of scenario.yaml that are needed to read the figures.
type Scenario struct {
	Name                 string
	Scheduler            string
	Start                time.Time
	Duration             time.Duration
	Satellites, Stations int
	Period               time.Duration // of the slowest orbit
	Workloads            []string
	ComputeW             float64
	Dilation             float64
	PayloadScale         float64
}

// Mode says what produced the results.
type Mode string

// The modes.
const (
	Simulated Mode = "simulated"
	Emulated  Mode = "emulated"
)

// Run says how the scenario was run. A simulation fills in only Mode and Varied.
type Run struct {
	Mode              Mode
	Varied            map[string]string // the keys that `testbed compare` set, with their values
	Runtime           string
	DelayBackend      string
	CongestionControl string
	TunedTCP          bool
	Hosts             []string       // of a Swarm
	Setup             *time.Duration // the wall time of the bring-up; nil if none was completed
}

// TaskCounts counts tasks by status. Created is always the sum of the next four.
type TaskCounts struct {
	Created, OnTime, Late, Failed, Pending int

	MissedPct  float64 // late or failed, of those created
	PendingPct float64
	TooShort   bool // so many are pending, and may yet miss, that MissedPct says little
}

// Share is a number of tasks, and its percentage of all that were created.
type Share struct {
	Count int
	Pct   float64
}

// Decisions splits the tasks by what the scheduler chose.
type Decisions struct {
	Ground, Local, Deferred, Peer, Undecided Share
}

// Processed splits the tasks by where their processing began. One that failed is Unprocessed.
type Processed struct {
	Ground, Sunlit, Eclipse, Unprocessed Share
}

// Spread describes a set of durations. Percentiles have four significant digits.
type Spread struct {
	Count                       int
	Mean, Median, P95, P99, Max time.Duration
}

// Prediction describes |predicted − measured| / measured over the transfers that have both times.
type Prediction struct {
	Count                       int
	MedianErrorPct, P95ErrorPct float64

	// MaxRatio is the largest measured / predicted. An older summary has neither of these.
	MaxErrorPct, MaxRatio *float64
}

// Power describes the batteries of the satellites that reported. Peaks and
// lives need a run of at least one Scenario.Period.
type Power struct {
	Satellites     int
	MeanPeakDoDPct float64       // the mean of each one's deepest discharge
	MaxDoDPct      float64       // the deepest of all
	Emptied        int           // satellites that ran out
	Empty          time.Duration // for how long, summed over them

	MeanSunlitRatio, MinSunlitRatio, MaxSunlitRatio float64 // from 0 to 1

	// A life is nil for a battery that was never discharged, to which the model sets no limit.
	MedianLifeYears, MinLifeYears *float64
}

func summaryOf(s results.Summary) Summary {
	sc, tasks, decided, processed := s.Scenario, s.Tasks, s.Decisions, s.Processed
	return Summary{
		Version: s.Version, State: State(s.State), Error: s.Error, Covered: seconds(s.TimeS),
		Fidelity: fidelityOf(s.Fidelity),
		Scenario: Scenario{
			Name: sc.Name, Scheduler: sc.Scheduler, Start: sc.Start, Duration: seconds(sc.DurationS),
			Satellites: sc.Satellites, Stations: sc.Stations, Period: seconds(sc.PeriodS), Workloads: sc.Workloads,
			ComputeW: sc.ComputeW, Dilation: sc.Dilation, PayloadScale: sc.PayloadScale,
		},
		Run: runOf(s),
		Tasks: TaskCounts{
			Created: tasks.Created, OnTime: tasks.OnTime, Late: tasks.Late, Failed: tasks.Failed, Pending: tasks.Pending,
			MissedPct: tasks.MissedPct, PendingPct: tasks.PendingPct, TooShort: tasks.TooShort,
		},
		Decisions: Decisions{
			Ground: Share(decided.Ground), Local: Share(decided.Local), Deferred: Share(decided.Deferred),
			Peer: Share(decided.Peer), Undecided: Share(decided.Undecided),
		},
		Processed: Processed{
			Ground: Share(processed.Ground), Sunlit: Share(processed.Sunlit),
			Eclipse: Share(processed.Eclipse), Unprocessed: Share(processed.Unprocessed),
		},
		Completion: spreadOf(s.Completion), Transfer: spreadOf(s.Transfer), Prediction: predictionOf(s.Prediction), Power: powerOf(s),
	}
}

func fidelityOf(f record.Fidelity) Fidelity {
	fidelity := Fidelity{
		OK: f.OK, SlotOverruns: f.SlotOverruns, UnaskedDrops: f.UnaskedDrops,
		Probes: f.Probes, ProbesLost: f.ProbesLost, ProbeErrorPct: known(f.ProbeErrorPct, f.Probes > f.ProbesLost),
	}
	for _, flaw := range f.Flaws {
		fidelity.Flaws = append(fidelity.Flaws, Flaw{Cause: flaw.Cause, Advice: flaw.Advice})
	}
	return fidelity
}

func runOf(s results.Summary) Run {
	run := Run{
		Mode: Mode(s.Run.Mode), Varied: map[string]string{}, Runtime: s.Run.Runtime, DelayBackend: s.Run.DelayBackend,
		CongestionControl: s.Run.CongestionControl, TunedTCP: s.Run.TunedTCP, Hosts: s.Run.Hosts, Setup: known(seconds(s.SetupS), s.SetupS > 0),
	}
	for _, setting := range s.Run.Varied {
		run.Varied[setting.Key] = setting.Value
	}
	return run
}

func spreadOf(s *results.Spread) *Spread {
	if s == nil {
		return nil
	}
	return &Spread{Count: s.Count, Mean: seconds(s.MeanS), Median: seconds(s.MedianS), P95: seconds(s.P95S), P99: seconds(s.P99S), Max: seconds(s.MaxS)}
}

func predictionOf(p *results.Prediction) *Prediction {
	if p == nil {
		return nil
	}
	return &Prediction{
		Count: p.Count, MedianErrorPct: p.MedianErrorPct, P95ErrorPct: p.P95ErrorPct,
		MaxErrorPct: known(p.MaxErrorPct, p.MaxRatio > 0), MaxRatio: known(p.MaxRatio, p.MaxRatio > 0),
	}
}

func powerOf(s results.Summary) *Power {
	return known(Power{
		Satellites: s.DoD.Satellites, MeanPeakDoDPct: s.DoD.MeanPeakPct, MaxDoDPct: s.DoD.MaxPct, Emptied: s.DoD.Emptied, Empty: seconds(s.DoD.EmptyS),
		MeanSunlitRatio: s.Sunlit.Mean, MinSunlitRatio: s.Sunlit.Min, MaxSunlitRatio: s.Sunlit.Max,
		MedianLifeYears: s.Life.MedianYears, MinLifeYears: s.Life.MinYears,
	}, s.DoD.Satellites > 0)
}
