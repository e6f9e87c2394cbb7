package action

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// The defaults are those of the paper's ship detection at 60 W.
const (
	defaultSize     = 100 * units.MB
	defaultCompute  = 3 * time.Second
	defaultDeadline = 5 * time.Minute
	resultSize      = units.KB // what a peer sends back
	maxSize         = 1000 * units.GB
	maxTaskTime     = 365 * 24 * time.Hour
)

// Inject creates one task, or those of a trace.
type Inject struct {
	From     string          `json:"from,omitempty" help:"the satellite that makes the task"`
	To       string          `json:"to,omitempty" help:"the satellite or station to process it (default: the policy decides)"`
	Size     *units.Bytes    `json:"size,omitempty" help:"of the payload (default 100MB)"`
	Compute  *units.Duration `json:"compute,omitempty" help:"how long processing takes (default 3s)"`
	Deadline *units.Duration `json:"deadline,omitempty" help:"from the task's creation (default 5m)"`
	File     string          `json:"file,omitempty" help:"a file of the host to send as the payload"`
	Command  []string        `json:"command,omitempty" help:"a program that processes the payload; repeat it for each argument"`
	Trace    string          `json:"trace,omitempty" help:"a CSV file of tasks, with times counted from now"`
	Wait     bool            `json:"wait,omitempty" help:"wait for the end, which in eclipse can be the deadline, and print the row of each task as JSON"`
}

func (r *Inject) anchor(dir string) {
	r.File, r.Trace = anchored(dir, r.File), anchored(dir, r.Trace)
}

func anchored(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

// Check implements Request.
func (r *Inject) Check(c *topology.Constellation) error {
	_, err := r.Tasks(c, 0)
	return err
}

// Tasks returns, in order of time, the tasks of a request that is made at a time.
// They have no ids yet, and a File is still the host's.
func (r *Inject) Tasks(c *topology.Constellation, at time.Duration) ([]record.Request, error) {
	rows, err := r.rows(c.Scenario)
	if err != nil {
		return nil, err
	}
	tasks := make([]record.Request, len(rows))
	for i, row := range rows {
		if tasks[i], err = r.task(c, row, at+row.At); err != nil && r.Trace != "" {
			return nil, fmt.Errorf("%s: %w", row.Place, err)
		} else if err != nil {
			return nil, err
		}
	}
	return tasks, nil
}

// rows returns the trace, or a single task as a trace of one row.
func (r *Inject) rows(s *scenario.Scenario) ([]scenario.TraceRow, error) {
	switch {
	case r.Trace == "" && r.From == "":
		return nil, errors.New("give from, the satellite that makes the task, or a trace")
	case r.Trace == "":
		size, err := r.payloadSize(s)
		return []scenario.TraceRow{{
			From: r.From, To: r.To, Size: size,
			Compute:  time.Duration(*cmp.Or(r.Compute, new(units.Duration(defaultCompute)))),
			Deadline: time.Duration(*cmp.Or(r.Deadline, new(units.Duration(defaultDeadline)))),
		}}, err
	case r.From != "" || r.To != "" || r.File != "" || r.Size != nil || r.Compute != nil || r.Deadline != nil:
		return nil, errors.New("a trace describes its own tasks; leave out from, to, size, compute, deadline and file")
	}
	return scenario.ReadTrace(r.Trace)
}

func (r *Inject) payloadSize(s *scenario.Scenario) (units.Bytes, error) {
	switch {
	case r.File == "":
		return *cmp.Or(r.Size, new(defaultSize)), nil
	case r.Size != nil:
		return 0, errors.New("a file has its own size; leave size out")
	case s.PayloadScale != 1:
		return 0, errors.New("a file cannot shrink with payload_scale, so its transfer time would be wrong; use dilation for this run")
	}
	info, err := os.Stat(r.File)
	if err != nil {
		return 0, fmt.Errorf("file: %w", err)
	}
	if !info.Mode().IsRegular() {
		return 0, fmt.Errorf("file: %s is not a regular file", r.File)
	}
	return units.Bytes(info.Size()), nil
}

func (r *Inject) task(c *topology.Constellation, row scenario.TraceRow, at time.Duration) (record.Request, error) {
	to := topology.NodeID(phoenix.Nobody)
	from, err := c.Lookup(row.From)
	if err == nil && row.To != "" {
		to, err = c.Lookup(row.To)
	}
	switch {
	case err != nil:
	case !c.Nodes[from].MakesTasks:
		err = fmt.Errorf("from: %s is on the ground; tasks begin on satellites", row.From)
	case row.To != "" && !c.Nodes[to].TakesTasks:
		err = fmt.Errorf("to: %s processes no tasks; give a satellite or a station", row.To)
	case row.Size < 1 || row.Size > maxSize:
		err = fmt.Errorf("size: %s is not from 1B to %s", row.Size, maxSize)
	case row.Compute < 0 || row.Compute > maxTaskTime:
		err = fmt.Errorf("compute: %s is not from 0s to a year", row.Compute)
	case row.Deadline <= 0 || row.Deadline > maxTaskTime:
		err = fmt.Errorf("deadline: %s must be above 0s and at most a year", row.Deadline)
	}
	return record.Request{
		Task: phoenix.Task{
			Source: phoenix.Node(from), SizeBytes: int64(c.Scenario.ScaleSize(row.Size)),
			Created: at, Compute: row.Compute, Deadline: at + row.Deadline,
		},
		To: phoenix.Node(to), Workload: record.Injected, ResultBytes: int64(c.Scenario.ScaleSize(resultSize)), File: r.File, Command: r.Command,
	}, err
}

// Accepted answers an Inject without Wait.
type Accepted struct {
	ID    uint64 `json:"id"` // of the first task; the others follow it
	Count int    `json:"count"`
}

// Describe implements Answer.
func (a Accepted) Describe(w io.Writer) {
	if a.Count == 1 {
		fmt.Fprintf(w, "task %d\n", a.ID)
		return
	}
	fmt.Fprintf(w, "%d tasks, from %d on\n", a.Count, a.ID)
}

// Row answers an Inject of one task with Wait.
type Row record.Task

// Describe implements Answer.
func (a Row) Describe(w io.Writer) { describeAsJSON(w, a) }

// Rows answers an Inject of a trace with Wait.
type Rows []record.Task

// Describe implements Answer.
func (a Rows) Describe(w io.Writer) { describeAsJSON(w, a) }

func describeAsJSON(w io.Writer, answer Answer) {
	// Rows hold only numbers and strings, which always encode.
	text, _ := json.MarshalIndent(answer, "", "  ")
	fmt.Fprintf(w, "%s\n", text)
}
