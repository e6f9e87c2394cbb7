// Package tasklog turns the steps that nodes report into one row for each task.
package tasklog

import (
	"maps"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/tcp"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const (
	// failureGrace lets steps that were on their way overrule a failure.
	failureGrace = time.Second
	// deliveryGrace is how long a finished task's row waits for the result to reach its source.
	deliveryGrace = 10 * time.Second
)

// Router returns the model's route between two nodes at a time, which has no hops if there is none.
type Router func(from, to string, at time.Duration) routing.Route

// Watcher hears of each transfer that the model has a route for.
type Watcher interface {
	Began(id uint64, at time.Duration, route routing.Route)
	// Ended takes the task's row so far. Its Transfer is unknown if the transfer was given up.
	Ended(task record.Task)
}

// Log accounts for every task exactly once. It is not safe for concurrent use.
type Log struct {
	route   Router
	watcher Watcher
	model   *tcp.Predictor
	open    map[uint64]*history
	closed  map[uint64]bool
	lost    map[string]time.Duration
}

// New returns an empty log.
func New(route Router, watcher Watcher) *Log {
	return &Log{route: route, watcher: watcher, model: tcp.NewPredictor(), open: map[uint64]*history{}, closed: map[uint64]bool{}, lost: map[string]time.Duration{}}
}

// Add takes a step, and returns the task's row if nothing more is to come.
func (l *Log) Add(step record.TaskEvent) (record.Task, bool) {
	if l.closed[step.ID] {
		return record.Task{}, false
	}
	h := l.open[step.ID]
	if h == nil {
		h = &history{}
		l.open[step.ID] = h
	}
	h.add(step)
	row, known := h.row()
	if !known {
		return row, false
	}
	l.follow(h, row)
	if !h.complete(row) {
		return row, false
	}
	return l.close(step.ID, step.At), true
}

// follow keeps the model's view of the task's transfer in step with the real one.
func (l *Log) follow(h *history, row record.Task) {
	if sending, ok := h.sending(row.Destination); ok && h.predictedTo != row.Destination {
		route := l.route(row.Source, row.Destination, sending.At)
		l.model.Begin(row.ID, sending.At, units.Bytes(row.SizeBytes), route.TCP())
		h.predictedTo, h.hops, h.predicted = row.Destination, len(route.Links), record.Time{}
		if h.hops > 0 {
			l.watcher.Began(row.ID, sending.At, route)
		}
	}
	if row.Transfer.Known && !h.predicted.Known {
		if h.predicted.Value, h.predicted.Known = l.model.Transfer(row.ID); h.predicted.Known {
			row.PredictedTransfer = h.predicted
			l.watcher.Ended(row)
		}
	}
}

// Reroute tells the prediction that a disturbance has made the network that of a snapshot.
func (l *Log) Reroute(at time.Duration, snapshot *topology.Snapshot) {
	var finder routing.Finder
	l.model.Reroute(at, func(from, to int) []tcp.Hop {
		route, _ := finder.On(snapshot).Path(topology.NodeID(from), topology.NodeID(to))
		return route.TCP()
	})
}

// Lose notes that a node will report nothing more, so the tasks it holds fail.
func (l *Log) Lose(node string, at time.Duration) {
	if _, known := l.lost[node]; !known {
		l.lost[node] = at
	}
}

// Sweep returns the rows of the tasks that have waited long enough for further steps.
func (l *Log) Sweep(now time.Duration) []record.Task {
	var rows []record.Task
	for _, row := range l.Open(now) {
		failure, failed := l.failure(l.open[row.ID], row)
		if failed && now-failure.At >= failureGrace || row.Finished.Known && now-row.Finished.Value >= deliveryGrace {
			rows = append(rows, l.close(row.ID, now))
		}
	}
	return rows
}

// Open returns, by id, the rows so far of the tasks that are not closed.
func (l *Log) Open(now time.Duration) []record.Task {
	rows := make([]record.Task, 0, len(l.open))
	for _, id := range slices.Sorted(maps.Keys(l.open)) {
		if row, known := l.settled(id, now); known {
			rows = append(rows, row)
		}
	}
	return rows
}

// Close returns the rows of all that is still open when the run ends.
func (l *Log) Close(now time.Duration) []record.Task {
	rows := l.Open(now)
	clear(l.open)
	return rows
}

func (l *Log) close(id uint64, now time.Duration) record.Task {
	row, _ := l.settled(id, now)
	if !row.Transfer.Known {
		l.model.Forget(id)
		l.watcher.Ended(row)
	}
	delete(l.open, id)
	l.closed[id] = true
	return row
}

func (l *Log) settled(id uint64, now time.Duration) (record.Task, bool) {
	h := l.open[id]
	row, known := h.row()
	if failure, failed := l.failure(h, row); failed {
		row.Status, row.Note = record.Failed, failure.Note
	}
	row.Settle(now)
	return row, known
}

// failure returns the step that ended an unfinished task. Only the node that
// holds the payload can end it: a source that never heard the acknowledgement
// gives up a task that its peer goes on to finish.
func (l *Log) failure(h *history, row record.Task) (record.TaskEvent, bool) {
	if row.Finished.Known {
		return record.TaskEvent{}, false
	}
	holder := row.Source
	if _, received := h.first(record.StepReceived, row.Destination); received {
		holder = row.Destination
	}
	if step, ok := h.first(record.StepFailed, holder); ok {
		return step, true
	}
	at, lost := l.lost[holder]
	return record.TaskEvent{At: at, Note: holder + " was lost"}, lost
}
