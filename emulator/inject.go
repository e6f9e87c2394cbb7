//go:build linux

package emulator

import (
	"context"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"time"

	"github.com/phoenix-testbed/testbed/internal/action"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/topology"
	"github.com/phoenix-testbed/testbed/internal/worker"
)

func (r *Run) inject(ctx context.Context, request *action.Inject) (action.Answer, error) {
	tasks, err := request.Tasks(r.sky)
	if err != nil {
		return nil, err
	}
	began := r.now()
	if len(tasks) > 0 && began+tasks[len(tasks)-1].After >= r.scenario.Duration {
		return nil, fmt.Errorf("the last task is due in %s, but the run ends in %s; give the run a longer duration",
			tasks[len(tasks)-1].After, (r.scenario.Duration - began).Round(time.Second))
	}
	first, rows := r.reserve(len(tasks), request.Wait)
	if request.Trace != "" {
		r.background(func() { r.playTrace(request, tasks, first, began) })
	} else if err := r.create(ctx, request, tasks[0], first); err != nil {
		return nil, err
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
		if r.clock.SleepUntil(r.ctx, began+task.After) != nil {
			return
		}
		id := first + uint64(i)
		if err := r.create(r.ctx, request, task, id); err != nil && r.ctx.Err() == nil {
			source, now := r.sky.Nodes[task.From].Name, r.now()
			r.accounts.Lock()
			r.ledger.Add(record.TaskEvent{ID: id, Step: record.StepCreated, Node: source, At: now, Workload: "inject", SizeBytes: int64(task.Size), Deadline: now + task.Deadline})
			r.ledger.Add(record.TaskEvent{ID: id, Step: record.StepFailed, Node: source, At: now, Note: err.Error()})
			r.accounts.Unlock()
		}
	}
}

func (r *Run) create(ctx context.Context, request *action.Inject, injection action.Injection, id uint64) error {
	host, source, err := r.locate(r.sky.Nodes[injection.From].Name)
	if err != nil {
		return err
	}
	if r.snapshot(r.now()).Down(injection.From) {
		return fmt.Errorf("%s has failed; recover it first", source)
	}
	task := worker.Task{ID: id, From: source, Size: injection.Size, Compute: injection.Compute, Deadline: injection.Deadline, Command: request.Command}
	if injection.To != topology.None {
		task.To = r.sky.Nodes[injection.To].Name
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
