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
	began, isEvent := r.now(), taken != nil
	tasks, err := request.Tasks(r.constellation, began)
	if err != nil {
		return nil, err
	}
	if len(request.Command) > 0 && !r.scenario.RunsCommands() {
		return nil, &action.Invalid{Cause: errors.New("inject: command: this run's agents were not set up to start programs, since its scenario names none; " +
			"give a workload or an inject event a `command` and start the run again, or run the program by itself with `testbed exec`")}
	}
	if last := len(tasks) - 1; !isEvent && last >= 0 && tasks[last].Created >= r.scenario.Duration {
		return nil, fmt.Errorf("the last task is due in %s, but the run ends in %s; give the run a longer duration",
			tasks[last].Created-began, (r.scenario.Duration - began).Round(time.Second))
	}
	first, rows := r.tasks.number(tasks, request.Wait)
	if request.Trace != "" {
		later := sort.Search(len(tasks), func(i int) bool { return tasks[i].Created > began })
		r.playTrace(tasks[:later])
		r.background(func() { r.playTrace(tasks[later:]) })
	} else if err := r.create(ctx, tasks[0]); isEvent && errors.Is(err, errSourceDown) {
		r.failAtSource(tasks[0], err)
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

// playTrace creates each task at its time. One that its source cannot take counts as failed.
func (r *Run) playTrace(tasks []record.Request) {
	for _, task := range tasks {
		if task.Created >= r.scenario.Duration || r.clock.SleepUntil(r.ctx, task.Created) != nil {
			return
		}
		if err := r.create(r.ctx, task); err != nil && r.ctx.Err() == nil {
			r.failAtSource(task, err)
		}
	}
}

// create hands a task to its source's host. Its steps come back as samples, to logSteps.
func (r *Run) create(ctx context.Context, task record.Request) error {
	source := topology.NodeID(task.Source)
	host, err := r.hostOf(source)
	if err != nil {
		return err
	}
	if r.snapshot(r.now()).Down(source) {
		return fmt.Errorf("%s %w", r.constellation.Name(source), errSourceDown)
	}
	if task.File != "" {
		dir := fmt.Sprintf("/tmp/task-%d", task.ID)
		if err := copyIn(ctx, host, source, task.File, dir); err != nil {
			return err
		}
		task.File = path.Join(dir, filepath.Base(task.File))
	}
	return host.Inject(ctx, task)
}

// failAtSource accounts for a task that its source could not take.
func (r *Run) failAtSource(task record.Request, cause error) {
	task.CreateAt(r.now())
	created := task.Creation(r.constellation.Name(topology.NodeID(task.Source)))
	r.logSteps(created, created.Failure(cause))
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
