//go:build linux

package agent

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// desk holds the tasks that wait for an external scheduler, oldest first.
type desk struct {
	mu      sync.Mutex
	pending []*undecided
	added   chan struct{} // closed and dropped when a task is added
}

type undecided struct {
	task    record.Request
	verdict chan choice
}

type choice struct {
	to        phoenix.Node
	notBefore time.Duration
}

// awaitScheduler offers a task on the local API, and carries out the answer.
func (a *agent) awaitScheduler(j *job) {
	entry := &undecided{task: j.Task, verdict: make(chan choice, 1)}
	a.desk.add(entry)
	wait, cancel := context.WithTimeout(j.life, a.pace.Wall(max(j.Task.Deadline-a.now(), patience)))
	defer cancel()
	context.AfterFunc(wait, func() { a.desk.decide(j.Task.ID, entry, choice{to: phoenix.Nobody}) })
	chosen := <-entry.verdict
	if chosen.to == phoenix.Nobody {
		a.giveUp(j, errors.New("no external scheduler placed it by its deadline; start one in "+a.setup.Self.Name))
		return
	}
	j.Task.NotBefore = chosen.notBefore
	a.dispatch(j, chosen.to)
}

func (d *desk) add(entry *undecided) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.pending = append(d.pending, entry)
	if d.added != nil {
		close(d.added)
		d.added = nil
	}
}

// decide settles a pending task, and reports whether there was one. If only is
// set, it settles that entry and not a later one for the same task.
func (d *desk) decide(id uint64, only *undecided, chosen choice) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	i := slices.IndexFunc(d.pending, func(u *undecided) bool { return u.task.ID == id && (only == nil || u == only) })
	if i < 0 {
		return false
	}
	d.pending[i].verdict <- chosen
	d.pending = slices.Delete(d.pending, i, i+1)
	return true
}

// list returns the pending tasks, and a channel that closes when one is added.
func (d *desk) list() ([]record.Request, <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.added == nil {
		d.added = make(chan struct{})
	}
	tasks := make([]record.Request, len(d.pending))
	for i, entry := range d.pending {
		tasks[i] = entry.task
	}
	return tasks, d.added
}

// asTold arranges a processor's tasks for an external scheduler: by deadline,
// but none before the time that the scheduler gave it.
type asTold struct{ *processor }

func (asTold) Place(view *phoenix.View, _ phoenix.Task) phoenix.Node { return view.Self.Node }

func (t asTold) Next(now time.Duration, queue []phoenix.Task, _ phoenix.Spans) (index int, start time.Duration) {
	start = phoenix.Never
	for i, task := range queue {
		if ready := max(t.held[task.ID].Task.NotBefore, now); ready < start {
			index, start = i, ready
		}
	}
	return index, start
}
