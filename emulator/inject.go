//go:build linux

package emulator

import (
	"context"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"sort"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

var errSourceDown = errors.New("has failed; recover it first")

// inject creates a request's tasks. A scenario's event passes taken, which is
// called once they have their ids and those that are due are with their sources.
// An event does what it does in a simulation, where a user's request is refused:
// its trace plays as far as the run lasts, and a failed source fails its task.
func (r *Run) inject(ctx context.Context, request *action.Inject, taken func()) (action.Answer, error) {
	tasks, err := request.Tasks(r.constellation)
	if err != nil {
		return nil, err
	}
	if len(request.Command) > 0 && !r.scenario.RunsCommands() {
		return nil, &action.Invalid{Cause: errors.New("inject: command: this run's agents were not set up to start programs, since its scenario names none; " +
			"give a workload or an inject event a `command` and start the run again, or run the program by itself with `testbed exec`")}
	}
	began, isEvent := r.now(), taken != nil
	if !isEvent && len(tasks) > 0 && began+tasks[len(tasks)-1].After >= r.scenario.Duration {
		return nil, fmt.Errorf("the last task is due in %s, but the run ends in %s; give the run a longer duration",
			tasks[len(tasks)-1].After, (r.scenario.Duration - began).Round(time.Second))
	}
	first, rows := r.reserve(len(tasks), request.Wait)
	if request.Trace != "" {
		later := sort.Search(len(tasks), func(i int) bool { return tasks[i].After > 0 })
		r.playTrace(request, tasks[:later], first, began)
		r.background(func() { r.playTrace(request, tasks[later:], first+uint64(later), began) })
	} else if err := r.create(ctx, request, tasks[0], first); isEvent && errors.Is(err, errSourceDown) {
		r.failAtSource(tasks[0], first, err)
	} else if err != nil {
		return nil, err
	}
	if isEvent {
		taken()
	}
	if !request.Wait {
		return action.Accepted{ID: first, Count: len(tasks)}, nil
	}
	ended, err := r.await(ctx, rows)
	if err != nil {
		return nil, err
	}
	if request.Trace == "" {
		return action.Row(ended[0]), nil
	}
	return ended, nil
}

// reserve takes ids for tasks and, if asked, a channel for the row of each.
func (r *Run) reserve(count int, wait bool) (first uint64, rows []chan record.Task) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first = r.nextTask
	r.nextTask += uint64(count)
	for id := first; wait && id < r.nextTask; id++ {
		r.waiters[id] = make(chan record.Task, 1)
		rows = append(rows, r.waiters[id])
	}
	return first, rows
}

// await collects rows. When the run ends first, they are those of unfinished tasks.
func (r *Run) await(ctx context.Context, rows []chan record.Task) (action.Rows, error) {
	ended := action.Rows{}
	for _, row := range rows {
		select {
		case task := <-row:
			ended = append(ended, task)
			continue
		case <-ctx.Done():
		}
		if r.ctx.Err() == nil {
			return nil, ctx.Err()
		}
		<-r.settled
		if len(row) == 0 {
			return nil, errors.New("the run ended before the task was created")
		}
		ended = append(ended, <-row)
	}
	return ended, nil
}

// playTrace creates each task at its time. One that its source cannot take counts as failed.
func (r *Run) playTrace(request *action.Inject, tasks []action.Injection, first uint64, began time.Duration) {
	for i, task := range tasks {
		if at := began + task.After; at >= r.scenario.Duration || r.clock.SleepUntil(r.ctx, at) != nil {
			return
		}
		id := first + uint64(i)
		if err := r.create(r.ctx, request, task, id); err != nil && r.ctx.Err() == nil {
			r.failAtSource(task, id, err)
		}
	}
}

// failAtSource accounts for a task that its source could not take.
func (r *Run) failAtSource(task action.Injection, id uint64, cause error) {
	source, now := r.constellation.Nodes[task.From].Name, r.now()
	r.accounts.Lock()
	defer r.accounts.Unlock()
	r.ledger.Add(record.TaskEvent{ID: id, Step: record.StepCreated, Node: source, At: now, Workload: "inject", SizeBytes: int64(task.Size), Deadline: now + task.Deadline})
	r.ledger.Add(record.TaskEvent{ID: id, Step: record.StepFailed, Node: source, At: now, Note: cause.Error()})
}

func (r *Run) create(ctx context.Context, request *action.Inject, injection action.Injection, id uint64) error {
	host, source, err := r.locate(r.constellation.Nodes[injection.From].Name)
	if err != nil {
		return err
	}
	if r.snapshot(r.now()).Down(injection.From) {
		return fmt.Errorf("%s %w", source, errSourceDown)
	}
	task := worker.Task{ID: id, From: source, Size: injection.Size, Compute: injection.Compute, Deadline: injection.Deadline, Command: request.Command}
	if injection.To != topology.None {
		task.To = r.constellation.Nodes[injection.To].Name
	}
	if request.File != "" {
		dir := fmt.Sprintf("/tmp/task-%d", id)
		if err := copyIn(ctx, host, source, request.File, dir); err != nil {
			return err
		}
		task.File = path.Join(dir, filepath.Base(request.File))
	}
	return host.Inject(ctx, task)
}
