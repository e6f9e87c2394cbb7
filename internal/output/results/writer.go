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
	streams   map[string]*stream // by file name
	tasks     *stream            // the busiest of them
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
	w := &Writer{dir: dir, interval: sampleInterval(sc.Duration, sc.Slot), index: map[string]int{}, batteries: batteriesOf(sc), streams: map[string]*stream{}}
	for i, b := range w.batteries {
		w.index[b.name] = i
	}
	w.summary = Summary{Format: Format, Version: version.String(), State: Running, Scenario: describeScenario(sc, w.batteries)}
	w.SetRun(run)

	w.tasks = w.create(tasksFile, tasksHeader)
	w.create(eventsFile, "")
	for name, series := range allSeries {
		w.create(name, series.header)
	}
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

func (w *Writer) create(name, header string) (created *stream) {
	if w.err == nil {
		created, w.err = createStream(w.dir, name, header)
	}
	if created != nil {
		w.streams[name] = created
	}
	return created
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
// Add may be given more, but need not be.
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

// Event adds a line to events.jsonl, and writes it through at once.
func (w *Writer) Event(event record.Event) error {
	line, err := json.Marshal(event)
	if err != nil {
		return fmt.Errorf("log the event %s: %w", event.Action, err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.write(w.streams[eventsFile], append(append(w.scratch, line...), '\n')); err != nil {
		return err
	}
	return w.check(w.streams[eventsFile].Flush())
}

// Add gives each sample a row in its file. Batteries get one in each
// BatteryInterval, and the latest of each satellite becomes its row in
// satellites.csv, so give all of them when the run ends.
func (w *Writer) Add(samples ...record.Sample) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, sample := range samples {
		if state, ok := sample.(record.Battery); ok && !w.noteBattery(state) {
			continue
		}
		if err := w.write(w.streams[sample.File()], w.scratch.sample(sample)); err != nil {
			return err
		}
	}
	return w.err
}

// noteBattery keeps a satellite's latest state, and reports whether it is due for a row.
func (w *Writer) noteBattery(state record.Battery) bool {
	i, ok := w.index[state.Node]
	if !ok || math.IsNaN(state.DoDPct+state.PeakDoDPct) {
		w.keep(fmt.Errorf("a battery report of %q is not valid for this scenario: %+v", state.Node, state))
		return false
	}
	b := &w.batteries[i]
	if state.At < b.last.At {
		return false
	}
	b.unsaved, b.last = b.unsaved || state.At > b.last.At, state
	if state.At < b.due {
		return false
	}
	b.due, b.unsaved = state.At.Truncate(w.interval)+w.interval, false
	return true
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
	for _, b := range w.batteries {
		if b.unsaved {
			_ = w.write(w.streams[b.last.File()], w.scratch.sample(b.last)) // kept in w.err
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

func (w *Writer) flush() error {
	for _, s := range w.streams {
		w.keep(s.Flush())
	}
	return w.err
}

func (w *Writer) closeStreams() {
	for _, s := range w.streams {
		w.keep(s.file.Close())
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
