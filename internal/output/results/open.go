package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

var (
	statuses  = []record.Status{record.OnTime, record.Late, record.Failed, record.Pending}
	decisions = []record.Decision{record.Ground, record.Local, record.Deferred, record.Peer, ""}
)

// Results is a folder opened for reading.
type Results struct {
	Dir     string
	Summary Summary
	// Stop may be set by a visitor, to end the reading with ErrStopped.
	Stop bool

	// Only for a run that has not ended:
	lengths map[string]int64 // how much of each growing file belongs to Summary
	open    []record.Task    // those with no row in that part of tasks.csv
}

// ErrStopped is the result of a reading that Stop has ended.
var ErrStopped = errors.New("the reading was stopped")

// IsFolder reports whether dir holds the results of one run.
func IsFolder(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, summaryFile))
	return err == nil
}

// ReadSummary reads summary.json as it stands.
func ReadSummary(dir string) (Summary, error) {
	path := filepath.Join(dir, summaryFile)
	data, err := os.ReadFile(path)
	if err != nil {
		return Summary{}, fmt.Errorf("%w; name a folder that `up`, `simulate` or `compare` wrote", err)
	}
	text, err := textfile.Decode(path, data)
	if err != nil {
		return Summary{}, err
	}
	data = []byte(text.Text)
	// The format comes first, since a later one may not fit the struct.
	var head struct{ Format int }
	var summary Summary
	if err = json.Unmarshal(data, &head); err == nil && head.Format > Format {
		return Summary{}, fmt.Errorf("%s: format %d is newer than this program's %d; use a newer testbed", path, head.Format, Format)
	}
	if err == nil {
		err = json.Unmarshal(data, &summary)
	}
	if err == nil && (head.Format < 1 || !slices.Contains([]State{Running, Complete, Interrupted, Failed}, summary.State)) {
		err = errors.New("it has no valid format and state")
	}
	if err != nil {
		return Summary{}, fmt.Errorf("%s is not a testbed summary: %w; restore it or repeat the run", path, err)
	}
	summary.Tasks.judge() // an older summary has only the counts
	return summary, nil
}

// Open reads a results folder without changing it. For a run that is going or
// was killed, it counts what the files hold now.
func Open(dir string) (*Results, error) {
	summary, err := ReadSummary(dir)
	if err != nil {
		return nil, err
	}
	r := &Results{Dir: dir, Summary: summary}
	if summary.State == Running {
		if err := r.recount(); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func (r *Results) recount() error {
	// The checkpoint is read before the rows, so a task that ends meanwhile is in one of them.
	var saved checkpoint
	path := filepath.Join(r.Dir, checkpointFile)
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &saved)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %w; delete it to read the finished tasks alone", path, err)
	}
	r.lengths = map[string]int64{}
	for _, name := range tableFiles() {
		if r.lengths[name], err = wholeLines(filepath.Join(r.Dir, name)); err != nil {
			return err
		}
	}

	missing := make(map[uint64]bool, len(saved.Open))
	for _, task := range saved.Open {
		missing[task.ID] = true
	}
	var counted tally
	err = r.taskRows(func(task record.Task) {
		delete(missing, task.ID)
		counted.add(task)
	})
	if err != nil {
		return err
	}
	for _, task := range saved.Open {
		if missing[task.ID] {
			task.Settle(saved.At.Value)
			counted.add(task)
			r.open = append(r.open, task)
		}
	}
	r.Summary.TimeS = max(r.Summary.TimeS, seconds(saved.At.Value))
	counted.fill(&r.Summary)
	satellites, err := r.satelliteRows()
	fillSatellites(&r.Summary, satellites)
	return err
}

// Tasks calls visit for each task. It fails at the end if they do not add up
// to the summary, as when a spreadsheet has dropped rows or moved decimal points.
// Otherwise it completes an older summary with the figures that only the rows give.
func (r *Results) Tasks(visit func(record.Task)) error {
	var counted tally
	each := func(task record.Task) {
		counted.add(task)
		visit(task)
	}
	if err := r.taskRows(each); err != nil {
		return err
	}
	for _, task := range r.open {
		each(task)
	}
	got, want := r.Summary, r.Summary
	counted.fill(&got)
	want.Tasks.TooShort, want.Tasks.EnoughDurationS = got.Tasks.TooShort, got.Tasks.EnoughDurationS
	switch {
	case got.Tasks != want.Tasks:
		return r.mismatch(tasksFile, "the counts %+v", got.Tasks, want.Tasks)
	case got.Processed != want.Processed:
		return r.mismatch(tasksFile, "the places of processing %+v", got.Processed, want.Processed)
	case !near(got.Completion.mean(), want.Completion.mean()):
		return r.mismatch(tasksFile, "a mean completion time of %g s", got.Completion.mean(), want.Completion.mean())
	case !near(got.Transfer.mean(), want.Transfer.mean()):
		return r.mismatch(tasksFile, "a mean transfer time of %g s", got.Transfer.mean(), want.Transfer.mean())
	}
	r.Summary.Tasks = got.Tasks
	if want.Prediction != nil && want.Prediction.MaxRatio == 0 && got.Prediction != nil {
		r.Summary.Prediction = got.Prediction
	}
	return nil
}

func (s *Spread) mean() float64 {
	if s == nil {
		return 0
	}
	return s.MeanS
}

func (r *Results) mismatch(name, figure string, got, want any) error {
	return fmt.Errorf("%s gives %s, but %s has %s; if a spreadsheet filtered, cut or reformatted it, restore the original",
		filepath.Join(r.Dir, name), fmt.Sprintf(figure, got), summaryFile, fmt.Sprintf(figure, want))
}

func (r *Results) taskRows(visit func(record.Task)) error {
	return r.scan(tasksFile, tasksHeader, func(c *cells) {
		task := record.Task{
			ID: uint64(c.integer()), Source: c.text(), Destination: c.text(), Decision: oneOf(c, decisions),
			SizeBytes: c.integer(), Hops: int(c.integer()),
			Created: c.seconds(), Transfer: c.seconds(), ComputeStart: c.seconds(), Finished: c.seconds(), Deadline: c.seconds(),
			Status: oneOf(c, statuses), PredictedTransfer: c.seconds(), Workload: c.text(), Compute: c.seconds(),
			Sunlit: c.boolean(), Delivered: c.seconds(), Retries: int(c.integer()), Note: c.text(),
		}
		if c.err == nil {
			visit(task)
		}
	})
}

// Satellites reads satellites.csv.
func (r *Results) Satellites() ([]Satellite, error) {
	satellites, err := r.satelliteRows()
	if err != nil || r.Summary.State == Running {
		return satellites, err
	}
	var got Summary
	fillSatellites(&got, satellites)
	switch want := r.Summary.DoD; {
	case got.DoD.Satellites != want.Satellites:
		return nil, r.mismatch(satellitesFile, "%d satellites", got.DoD.Satellites, want.Satellites)
	case !near(got.DoD.MeanPeakPct, want.MeanPeakPct):
		return nil, r.mismatch(satellitesFile, "a mean peak DoD of %g", got.DoD.MeanPeakPct, want.MeanPeakPct)
	}
	return satellites, nil
}

func (r *Results) satelliteRows() (satellites []Satellite, err error) {
	err = r.scan(satellitesFile, satellitesHeader, func(c *cells) {
		satellite := Satellite{Name: c.text(), SunlitRatio: c.number(1), PeakDoDPct: c.number(100), EmptyS: c.knownTime(time.Second).Seconds()}
		years, known := c.optional()
		if satellite.LifeYears = years; !known {
			satellite.LifeYears = math.Inf(1)
		}
		satellites = append(satellites, satellite)
	})
	return satellites, err
}
