//go:build linux

package emulator

import (
	"cmp"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/fidelity"
	"github.com/phoenix-testbed/testbed/internal/run/tasklog"
)

// taskState is the run's account of its tasks.
type taskState struct {
	mu      sync.Mutex // taken before Run.mu
	log     *tasklog.Log
	nextID  uint64 // of injected tasks
	waiters map[uint64]chan record.Task
}

// number gives injected tasks their ids and, if asked, returns a channel for the row of each.
func (t *taskState) number(tasks []record.Request, wait bool) (first uint64, rows []chan record.Task) {
	t.mu.Lock()
	defer t.mu.Unlock()
	first = t.nextID
	for i := range tasks {
		if tasks[i].ID, t.nextID = t.nextID, t.nextID+1; wait {
			rows = append(rows, make(chan record.Task, 1))
			t.waiters[tasks[i].ID] = rows[i]
		}
	}
	return first, rows
}

// open returns the rows so far of the tasks that have not ended.
func (t *taskState) open(now time.Duration) []record.Task {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.log.Open(now)
}

// logSteps takes steps of tasks, and files each row that they complete.
func (r *Run) logSteps(steps ...record.TaskEvent) {
	r.updateLog(func(log *tasklog.Log) (rows []record.Task) {
		for _, step := range steps {
			if row, final := log.Add(step); final {
				rows = append(rows, row)
			}
		}
		return rows
	})
}

// updateLog changes the log. It writes the final rows that the change returns
// to tasks.csv, and hands each to whoever waits for it.
func (r *Run) updateLog(change func(*tasklog.Log) []record.Task) {
	r.tasks.mu.Lock()
	defer r.tasks.mu.Unlock()
	for _, row := range change(r.tasks.log) {
		row.Note = cmp.Or(row.Note, fidelity.SlowTransfer(row))
		_ = r.results.Task(row) // the error is sticky, and the next checkpoint ends the run
		if waiter, ok := r.tasks.waiters[row.ID]; ok {
			waiter <- row
			delete(r.tasks.waiters, row.ID)
		}
	}
}
