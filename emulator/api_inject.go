//go:build linux

package emulator

import (
	"context"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/results"
)

// InjectOptions describes a task. A zero field means the default.
type InjectOptions struct {
	To       string         // the satellite or station to process it; by default the policy decides
	Size     Bytes          // of the payload; 100 MB by default
	Compute  *time.Duration // how long processing takes, which may be 0; 3 s by default
	Deadline time.Duration  // from its creation; 5 minutes by default
	File     string         // a file of the host to send as the payload, in place of Size

	// Command is a program that processes the payload, with its arguments. It
	// needs a scenario in which a workload or an inject event has a command.
	Command []string
}

func (o InjectOptions) request(from string, wait bool) *action.Inject {
	return &action.Inject{
		From: from, To: o.To, File: o.File, Command: slices.Clone(o.Command), Wait: wait,
		Size:     ifKnown(units.Bytes(o.Size), o.Size != 0),
		Compute:  convertOptional[units.Duration](o.Compute),
		Deadline: ifKnown(units.Duration(o.Deadline), o.Deadline != 0),
	}
}

// Injected names the tasks that a run has accepted.
type Injected struct {
	ID    uint64 // of the first task; the others follow it
	Count int
	_     extensible
}

// Inject gives a satellite a task, and returns once the satellite has it.
func (r *Run) Inject(ctx context.Context, from string, options InjectOptions) (Injected, error) {
	a, err := perform[action.Accepted](ctx, r, "inject", options.request(from, false))
	return Injected{ID: a.ID, Count: a.Count}, err
}

// InjectAndWait gives a satellite a task, and returns its row when it has ended,
// which in eclipse can be as late as its deadline. A task that fails or is late
// is no error. If the run ends first, the row is pending or late. If ctx ends
// first, the task goes on.
func (r *Run) InjectAndWait(ctx context.Context, from string, options InjectOptions) (results.Task, error) {
	row, err := perform[action.Row](ctx, r, "inject", options.request(from, true))
	return results.Task(row), err
}

// TraceOptions applies to every task of a trace.
type TraceOptions struct {
	Command []string // as in InjectOptions
}

func (o TraceOptions) request(file string, wait bool) *action.Inject {
	return &action.Inject{Trace: file, Command: slices.Clone(o.Command), Wait: wait}
}

// InjectTrace starts to play a CSV file of tasks. Its times count from now,
// and the last must come before the run ends.
func (r *Run) InjectTrace(ctx context.Context, file string, options TraceOptions) (Injected, error) {
	a, err := perform[action.Accepted](ctx, r, "inject", options.request(file, false))
	return Injected{ID: a.ID, Count: a.Count}, err
}

// InjectTraceAndWait is InjectTrace, and waits for each task as InjectAndWait
// does. The rows are in order of ID.
func (r *Run) InjectTraceAndWait(ctx context.Context, file string, options TraceOptions) ([]results.Task, error) {
	return perform[action.Rows](ctx, r, "inject", options.request(file, true))
}
