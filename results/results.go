// Package results reads the folder that a run leaves behind, simulated or
// emulated, by this version or an earlier one. It works on any system.
//
// Times are scenario time since the start, unless they say wall. A figure that
// is not known is nil, or in a [Task] a [Time] that is not Known.
// Structs may gain fields, so name the fields in a literal.
package results

import (
	"encoding/json"
	"iter"
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// Folder is the results of one run. Its methods are safe for concurrent use.
//
// Its iterators read a file as they go, anew each time. An error is the last
// thing that they yield, and comes with an empty row.
type Folder struct {
	Dir     string
	Summary Summary

	files *results.Results
}

// Open reads a folder's summary, and changes nothing. For a run that is still
// going, or was killed, it counts the tasks that the files hold now.
func Open(dir string) (*Folder, error) {
	files, err := results.Open(dir)
	if err != nil {
		return nil, err
	}
	return &Folder{Dir: dir, Summary: summaryOf(files.Summary), files: files}, nil
}

// Tasks yields the rows of tasks.csv, in the order in which the tasks ended.
// After the last it yields an error if they do not add up to the summary, as
// when a spreadsheet has dropped rows.
func (f *Folder) Tasks() iter.Seq2[Task, error] {
	return rows(f, (*results.Results).Tasks, func(task record.Task) Task { return task })
}

// Satellite is one row of satellites.csv.
type Satellite struct {
	Name        string
	SunlitRatio float64       // the share of its time in sunlight, from 0 to 1
	PeakDoDPct  float64       // its deepest discharge
	Empty       time.Duration // how long its battery had nothing left
	LifeYears   float64       // at one cycle to PeakDoDPct in each orbit; +Inf if it was never discharged
}

// Satellites returns the satellites that reported on their battery.
func (f *Folder) Satellites() ([]Satellite, error) {
	read, err := f.files.Satellites()
	if err != nil {
		return nil, err
	}
	satellites := make([]Satellite, len(read))
	for i, s := range read {
		satellites[i] = Satellite{Name: s.Name, SunlitRatio: s.SunlitRatio, PeakDoDPct: s.PeakDoDPct, Empty: seconds(s.EmptyS), LifeYears: s.LifeYears}
	}
	return satellites, nil
}

// Battery is one row of battery.csv: a sample of one satellite.
type Battery struct {
	At     time.Duration
	Node   string
	DoDPct float64 // depth of discharge
	Queue  int     // tasks waiting or running
}

// Batteries yields the rows of battery.csv.
func (f *Folder) Batteries() iter.Seq2[Battery, error] {
	return rows(f, results.Read, func(b record.Battery) Battery {
		return Battery{At: b.At, Node: b.Node, DoDPct: b.DoDPct, Queue: b.Queue}
	})
}

// Slot is one row of slots.csv.
type Slot struct {
	At    time.Duration
	Links int // those that were up

	// Apply is the wall time that the slot's change took to reach the kernel,
	// and Late how late it began. A simulation has neither.
	Apply, Late *time.Duration
}

// Slots yields the rows of slots.csv.
func (f *Folder) Slots() iter.Seq2[Slot, error] {
	emulated := f.files.Summary.Run.Mode == results.Emulated
	return rows(f, results.Read, func(s record.Slot) Slot {
		return Slot{At: s.At, Links: s.Links, Apply: known(s.Apply, emulated), Late: known(s.Late, emulated)}
	})
}

// Probe is one row of probes.csv: a round trip that an emulated run measured to check itself.
type Probe struct {
	At          time.Duration
	From, To    string
	Hops        int
	RTT         *time.Duration // nil if no echo came back
	ExpectedRTT time.Duration  // the model's
}

// Probes yields the rows of probes.csv. A simulation has none.
func (f *Folder) Probes() iter.Seq2[Probe, error] {
	return rows(f, results.Read, func(p record.Probe) Probe {
		return Probe{At: p.At, From: p.From, To: p.To, Hops: p.Hops, RTT: known(p.Measured.Value, p.Measured.Known), ExpectedRTT: p.Expected}
	})
}

// Event is one line of events.jsonl: an action on the run, or something that the run found.
type Event struct {
	At     time.Duration
	Action string          // such as "ping", or a finding such as "notice" or "flaw"
	Origin string          // "api", "scenario" or "run"
	Args   json.RawMessage // as the HTTP API takes them
	Result json.RawMessage // as the HTTP API answers
	Error  string          // why the action failed, or ""
}

// Events yields the lines of events.jsonl, in the order in which the actions ended.
func (f *Folder) Events() iter.Seq2[Event, error] {
	return rows(f, (*results.Results).Events, func(e record.Event) Event {
		return Event{At: e.At.Value, Action: e.Action, Origin: e.Origin, Args: e.Args, Result: e.Result, Error: e.Error}
	})
}

// rows makes an iterator of a reader that visits every row of a file.
func rows[Read, Row any](f *Folder, read func(*results.Results, func(Read)) error, convert func(Read) Row) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		files := *f.files // a reading writes to it
		err := read(&files, func(row Read) { files.Stop = files.Stop || !yield(convert(row), nil) })
		if err != nil && !files.Stop {
			var none Row
			yield(none, err)
		}
	}
}

func known[T any](value T, isKnown bool) *T {
	if !isKnown {
		return nil
	}
	return &value
}

func seconds(s float64) time.Duration { return time.Duration(math.Round(s * 1e9)) }
