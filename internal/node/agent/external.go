//go:build linux

package agent

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// externalScheduler holds the tasks that wait for an external scheduler, oldest first.
type externalScheduler struct {
	mu      sync.Mutex
	pending []*undecided
	added   clock.Signal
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
	a.external.add(entry)
	wait, cancel := context.WithTimeout(j.life, a.pace.Wall(max(j.Task.Deadline-a.now(), patience)))
	defer cancel()
	context.AfterFunc(wait, func() { a.external.decide(j.Task.ID, entry, choice{to: phoenix.Nobody}) })
	chosen := <-entry.verdict
	if chosen.to == phoenix.Nobody {
		a.giveUp(j, errors.New("no external scheduler placed it by its deadline; start one in "+a.setup.Self.Name))
		return
	}
	j.Task.NotBefore = chosen.notBefore
	a.dispatch(j, chosen.to)
}

func (e *externalScheduler) add(entry *undecided) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.pending = append(e.pending, entry)
	e.added.Raise()
}

// decide settles a pending task, and reports whether there was one. If only is
// set, it settles that entry and not a later one for the same task.
func (e *externalScheduler) decide(id uint64, only *undecided, chosen choice) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	i := slices.IndexFunc(e.pending, func(u *undecided) bool { return u.task.ID == id && (only == nil || u == only) })
	if i < 0 {
		return false
	}
	e.pending[i].verdict <- chosen
	e.pending = slices.Delete(e.pending, i, i+1)
	return true
}

// list returns the pending tasks, and a channel that closes when one is added.
func (e *externalScheduler) list() ([]record.Request, <-chan struct{}) {
	e.mu.Lock()
	defer e.mu.Unlock()
	tasks := make([]record.Request, len(e.pending))
	for i, entry := range e.pending {
		tasks[i] = entry.task
	}
	return tasks, e.added.Next()
}

// externalOrder arranges a processor's tasks for an external scheduler: by deadline,
// but none before the time that the scheduler gave it.
type externalOrder struct{ *processor }

func (externalOrder) Place(view *phoenix.View, _ phoenix.Task) phoenix.Node { return view.Self.Node }

func (t externalOrder) Next(now time.Duration, queue []phoenix.Task, _ phoenix.Spans) (index int, start time.Duration) {
	start = phoenix.Never
	for i, task := range queue {
		if ready := max(t.held[task.ID].Task.NotBefore, now); ready < start {
			index, start = i, ready
		}
	}
	return index, start
}
