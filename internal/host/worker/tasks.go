//go:build linux

package worker

import (
	"context"
	"errors"

	"github.com/phoenix-testbed/testbed/internal/host/hub"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/workload"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// injectedResultSize is what a peer sends back for an injected task.
const injectedResultSize = units.KB

// captureImages hands out each slot's tasks once the slot's links are in place.
func (l *local) captureImages(ctx context.Context, slots <-chan struct{}) {
	generator := workload.New(l.constellation)
	for ended := false; !ended; {
		select {
		case <-slots:
		case <-ctx.Done():
			ended = true
		}
		now := l.fabric.current.Load()
		for _, capture := range generator.Until(now.At) {
			source := topology.NodeID(capture.Source)
			if !l.has(source) {
				continue
			}
			l.create(capture.Workload.Name, hub.Task{
				ID: capture.ID, From: source, Created: capture.Created, Deadline: capture.Deadline,
				Size: units.Bytes(capture.SizeBytes), ResultSize: l.plan.Scenario.ScaleSize(capture.Workload.ResultSize),
				Compute: capture.Compute, Command: capture.Workload.Command,
			})
		}
	}
}

func (l *local) Inject(ctx context.Context, task Task) error {
	ctx, leave, err := l.enter(ctx)
	if err != nil {
		return err
	}
	defer leave()
	from, err := l.find(task.From)
	if err != nil {
		return err
	}
	if len(task.Command) > 0 && !l.plan.Scenario.RunsCommands() {
		return errors.New("the agents of this run cannot start programs; give one of the scenario's workloads a `command`")
	}
	if task.File != "" && l.deviceOf(from) != "" {
		return errors.New("a file cannot be copied to a device; inject it at another satellite, with the device as its destination")
	}
	handed := hub.Task{
		ID: task.ID, From: from, Size: task.Size, ResultSize: l.plan.Scenario.ScaleSize(injectedResultSize),
		Compute: task.Compute, File: task.File, Command: task.Command,
	}
	if task.To != "" {
		to, err := l.constellation.Lookup(task.To)
		if err != nil {
			return err
		}
		handed.To = &to
	}
	// A call can overtake Run by an instant, on its way to another host.
	select {
	case <-l.started:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	handed.Created = max(l.clock.Load().Now(), 0)
	handed.Deadline = handed.Created + task.Deadline
	l.create("inject", handed)
	return nil
}

// create accounts for a task even if its source cannot take it.
func (l *local) create(workload string, task hub.Task) {
	source := l.name(task.From)
	l.out.task(record.TaskEvent{
		ID: task.ID, Step: record.StepCreated, Node: source, At: task.Created,
		Workload: workload, SizeBytes: int64(task.Size), Deadline: task.Deadline,
	})
	if err := l.hub.Inject(task); err != nil {
		l.out.task(record.TaskEvent{ID: task.ID, Step: record.StepFailed, Node: source, At: task.Created, Note: err.Error()})
	}
}
