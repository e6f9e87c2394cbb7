//go:build linux

package worker

import (
	"context"
	"errors"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/workload"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// playWorkloads hands out each slot's tasks once the slot's links are in place.
func (l *local) playWorkloads(ctx context.Context, slots <-chan struct{}) {
	generator := workload.New(l.constellation)
	for ended := false; !ended; {
		select {
		case <-slots:
		case <-ctx.Done():
			ended = true
		}
		for _, task := range generator.Until(l.fabric.current.Load().At) {
			if l.has(topology.NodeID(task.Source)) {
				l.hub.Inject(task)
			}
		}
	}
}

func (l *local) Inject(ctx context.Context, task record.Request) error {
	return l.call(ctx, func(ctx context.Context) error {
		if task.File != "" && l.deviceOf(topology.NodeID(task.Source)) != "" {
			return errors.New("a file cannot be copied to a device; inject it at another satellite, with the device as its destination")
		}
		// A call can overtake Run by an instant, on its way to another host.
		select {
		case <-l.started:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		task.CreateAt(l.hub.Now())
		l.hub.Inject(task)
		return nil
	})
}
