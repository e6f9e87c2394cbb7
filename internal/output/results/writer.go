package results

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/version"
)

var errClosed = errors.New("the results are closed")

// Writer fills a results folder as a run goes. It is safe for concurrent use.
// After the first error, every method that writes returns that error, so a
// caller may check only Checkpoint and Close.
type Writer struct {
	dir      string
	interval time.Duration
	index    map[string]int // into batteries

	mu        sync.Mutex // guards all below
	err       error
	closed    bool
	summary   Summary // without the metrics
	tally     tally
	batteries []battery
	scratch   row

	tasks, slots, samples, probes, events *stream
}

// battery is what the writer knows of one satellite.
type battery struct {
	name    string
	period  time.Duration
	last    record.Battery
	due     time.Duration // of the next row in battery.csv
	unsaved bool          // last has no row there
}

// End says how a run ended.
type End struct {
	At       time.Duration // scenario time reached
	Err      error         // if set, the run is failed; else it is complete or interrupted, by At
	Fidelity record.Fidelity
}

// Create starts the results of a run in dir, which must be new or empty.
func Create(dir string, sc *scenario.Scenario, run Run) (*Writer, error) {
	if err := CheckFree(dir); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, fmt.Errorf("create the results folder: %w; choose another with --out", err)
	}
	w := &Writer{dir: dir, interval: sampleInterval(sc.Duration, sc.Slot), index: map[string]int{}, batteries: batteriesOf(sc)}
	for i, b := range w.batteries {
		w.index[b.name] = i
	}
	w.summary = Summary{Format: Format, Version: version.String(), State: Running, Scenario: describeScenario(sc, w.batteries)}
	w.SetRun(run)

	create := func(name, header string) (s *stream) {
		if w.err == nil {
			s, w.err = createStream(dir, name, header)
		}
		return s
	}
	w.tasks = create(tasksFile, tasksHeader)
	w.slots = create(slotsFile, slotsHeader)
	w.samples = create(batteryFile, batteryHeader)
	w.probes = create(probesFile, probesHeader)
	w.events = create(eventsFile, "")
	if w.err == nil {
		w.keep(sc.Save(dir))
	}
	// summary.json comes last, so a folder that has one is whole.
	if err := w.Checkpoint(0, nil, record.Fidelity{}); err != nil {
		w.closeStreams()
		return nil, err
	}
	return w, nil
}

// sampleInterval gives a run a few hundred battery samples, a whole number of slots apart.
func sampleInterval(duration, slot time.Duration) time.Duration {
	const samples = 240
	slot = cmp.Or(slot, time.Second)
	return max(duration/samples/slot, (time.Second+slot-1)/slot) * slot
}

// Dir returns the folder.
func (w *Writer) Dir() string { return w.dir }

// BatteryInterval returns how often battery.csv takes a sample, in whole slots.
// Battery may be called more often, but need not be.
func (w *Writer) BatteryInterval() time.Duration { return w.interval }

// SetRun replaces the description of the run, which is only whole after bring-up.
// It reaches the disk with the next Checkpoint.
func (w *Writer) SetRun(run Run) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.summary.Run, w.summary.SetupS = run, round(run.Setup.Seconds(), 3)
}

// Task adds the final row of a task. Give each task once, with its status set;
// that includes those still unfinished when the run ends.
func (w *Writer) Task(task record.Task) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Contains(statuses, task.Status) || !slices.Contains(decisions, task.Decision) {
		return w.check(fmt.Errorf("task %d has the status %q and the decision %q", task.ID, task.Status, task.Decision))
	}
	if !w.closed {
		w.tally.add(task)
	}
	return w.write(w.tasks, w.scratch.task(task))
}

// Slot adds a row to slots.csv.
func (w *Writer) Slot(slot record.Slot) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.write(w.slots, w.scratch.slot(slot))
}

// Probe adds a row to probes.csv.
func (w *Writer) Probe(probe record.Probe) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.write(w.probes, w.scratch.probe(probe))
}

// Event adds a line to events.jsonl, and writes it through at once.
func (w *Writer) Event(event record.Event) error {
	line, err := json.Marshal(event)
	if err != nil {
		return fmt.Errorf("log the event %s: %w", event.Action, err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.write(w.events, append(append(w.scratch, line...), '\n')); err != nil {
		return err
	}
	return w.check(w.events.Flush())
}

// Battery takes the state of some satellites. The latest of each becomes its
// row in satellites.csv, so give all of them when the run ends.
func (w *Writer) Battery(states ...record.Battery) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, state := range states {
		i, ok := w.index[state.Node]
		if !ok || math.IsNaN(state.DoDPct+state.PeakDoDPct) {
			return w.check(fmt.Errorf("a battery report of %q is not valid for this scenario: %+v", state.Node, state))
		}
		b := &w.batteries[i]
		if state.At < b.last.At {
			continue
		}
		b.unsaved = b.unsaved || state.At > b.last.At
		b.last = state
		if state.At >= b.due {
			w.sample(b)
		}
	}
	return w.err
}

func (w *Writer) sample(b *battery) {
	b.due, b.unsaved = b.last.At.Truncate(w.interval)+w.interval, false
	_ = w.write(w.samples, w.scratch.battery(b.last)) // kept in w.err
}

// Summary returns the metrics of what was written so far.
func (w *Writer) Summary() Summary {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.summarize(w.satellites())
}

// Checkpoint puts all that is known at a time on the disk, so that it outlives
// a kill. open holds the tasks that were created but not yet given to Task.
func (w *Writer) Checkpoint(at time.Duration, open []record.Task, fidelity record.Fidelity) error {
	data, err := json.Marshal(checkpoint{At: record.At(at), Open: open})
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return errClosed
	}
	if w.check(err) != nil {
		return w.err
	}
	w.summary.TimeS, w.summary.Fidelity = seconds(at), distrust(fidelity, unfinished)
	// A task that has left the checkpoint must be in tasks.csv, so that goes first.
	if w.flush() != nil || w.check(replace(w.dir, checkpointFile, data)) != nil {
		return w.err
	}
	return w.save()
}

// Close completes the folder. It returns the summary even with an error.
func (w *Writer) Close(end End) (Summary, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return w.summarize(w.satellites()), w.err
	}
	for i := range w.batteries {
		if w.batteries[i].unsaved {
			w.sample(&w.batteries[i])
		}
	}
	_ = w.flush() // kept in w.err
	w.closeStreams()
	w.closed = true

	s := &w.summary
	s.TimeS, s.Fidelity, s.State = seconds(end.At), end.Fidelity, Complete
	if end.Err != nil {
		s.fail(end.Err)
	} else if s.TimeS < s.Scenario.DurationS {
		s.State = Interrupted
	}
	if w.err == nil && w.save() == nil {
		w.keep(os.Remove(filepath.Join(w.dir, checkpointFile)))
	}
	if w.err != nil {
		// Rows are missing, so the folder must be counted again from what it holds.
		// If that fails too, it still says "running", which Open handles.
		s.Fidelity = end.Fidelity
		s.fail(w.err)
		_ = salvage(w.dir, w.err)
	}
	return w.summarize(w.satellites()), w.err
}

// keep holds on to the first error.
func (w *Writer) keep(err error) {
	if err != nil && w.err == nil {
		w.err = fmt.Errorf("write results: %w%s", err, diskAdvice(err))
	}
}

func (w *Writer) check(err error) error {
	w.keep(err)
	return w.err
}

func (w *Writer) write(to *stream, line row) error {
	w.scratch = line[:0]
	if w.closed {
		return cmp.Or(w.err, errClosed)
	}
	if w.err != nil {
		return w.err
	}
	_, err := to.Write(line)
	return w.check(err)
}

func (w *Writer) streams() []*stream {
	return []*stream{w.tasks, w.slots, w.samples, w.probes, w.events}
}

func (w *Writer) flush() error {
	for _, s := range w.streams() {
		w.keep(s.Flush())
	}
	return w.err
}

func (w *Writer) closeStreams() {
	for _, s := range w.streams() {
		if s != nil {
			w.keep(s.file.Close())
		}
	}
}

func (w *Writer) save() error {
	satellites := w.satellites()
	if w.check(saveSatellites(w.dir, satellites)) != nil {
		return w.err
	}
	return w.check(saveSummary(w.dir, w.summarize(satellites)))
}

// satellites leaves out those that have not reported: a zero would pass for a measurement.
func (w *Writer) satellites() []Satellite {
	satellites := make([]Satellite, 0, len(w.batteries))
	for _, b := range w.batteries {
		if b.last.At > 0 {
			satellites = append(satellites, satelliteOf(b.last, b.period, w.summary.Scenario.Life))
		}
	}
	return satellites
}

func (w *Writer) summarize(satellites []Satellite) Summary {
	summary := w.summary
	w.tally.fill(&summary)
	fillSatellites(&summary, satellites)
	return summary
}
