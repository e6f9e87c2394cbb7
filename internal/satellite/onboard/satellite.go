// Package onboard is one satellite's battery, task queue and processor. Time
// is passed in, so the simulator and the agents run the same code.
//
// Both also keep the same rules for sending. Payloads for the ground go one at
// a time, first in first out, each when Contacts.Fit says so and to the station
// that it names. Payloads for peers go MaxTransfers at a time, first in first
// out, and the peer calls Expect when the first byte arrives.
package onboard

import (
	"slices"
	"sort"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// MaxTransfers is how many payloads a satellite sends to peers at once.
const MaxTransfers = 8

// Observer hears what the processor does. Its methods are called from within
// the Satellite's, and must not call back into it.
type Observer interface {
	Started(task phoenix.Task, at time.Duration, sunlit bool)
	Finished(task phoenix.Task, at time.Duration)
}

// Config describes a satellite at the time Start.
type Config struct {
	Self     phoenix.Satellite
	Policy   phoenix.Policy // only its Arranger side is used; may be nil
	Charge   phoenix.Joules
	Start    time.Duration
	Observer Observer
}

// Satellite is not safe for concurrent use. Every method acts at the time of
// the last Advance.
type Satellite struct {
	self       phoenix.Satellite
	arranger   phoenix.Arranger
	observer   Observer
	meter      Meter
	planes     []phoenix.Plane
	neighbours [4]phoenix.Node

	queue    []phoenix.Task // sorted by deadline, then by arrival
	expected map[uint64]time.Duration
	open     map[uint64]bool // tasks that run until Finish
	waiting  time.Duration   // processing time of queue and expected

	busy    bool
	running phoenix.Task
	started time.Duration
	next    int           // while idle: the index of the task to run next
	due     time.Duration // when the running task ends, or the next one starts
}

// New returns an idle satellite. Give it a forecast before it advances.
func New(config Config) *Satellite {
	s := &Satellite{
		self:     config.Self,
		observer: config.Observer,
		meter:    *NewMeter(config.Self.Power, config.Charge, config.Start),
		expected: map[uint64]time.Duration{},
		due:      phoenix.Never,
	}
	s.arranger, _ = config.Policy.(phoenix.Arranger)
	s.SetNeighbours(nil)
	return s
}

// SetForecast replaces the forecast.
func (s *Satellite) SetForecast(forecast Forecast) {
	s.meter.SetForecast(forecast)
	s.plan()
}

// SetPlanes takes what the mission centre has published.
func (s *Satellite) SetPlanes(planes []phoenix.Plane) { s.planes = planes }

// SetNeighbours names the satellites at the other end of the ISLs. State holds the first four.
func (s *Satellite) SetNeighbours(neighbours []phoenix.Node) {
	s.neighbours = [4]phoenix.Node{phoenix.Nobody, phoenix.Nobody, phoenix.Nobody, phoenix.Nobody}
	copy(s.neighbours[:], neighbours)
}

// Advance moves on to a time, starting and finishing the tasks that are due by then.
func (s *Satellite) Advance(to time.Duration) {
	for s.due <= max(to, s.meter.now) {
		s.meter.Advance(s.due, s.busy)
		if s.busy {
			s.finish()
		} else {
			s.start()
		}
	}
	s.meter.Advance(to, s.busy)
}

// Due returns when a task next starts or ends by itself, or phoenix.Never.
func (s *Satellite) Due() time.Duration { return s.due }

func (s *Satellite) start() {
	now := s.meter.now
	s.busy, s.running, s.started = true, s.queue[s.next], now
	// Shifting the head costs nothing for the usual choice, the first task.
	copy(s.queue[1:s.next+1], s.queue[:s.next])
	s.queue = s.queue[1:]
	s.waiting -= s.running.Compute
	s.due = now + s.running.Compute
	if s.open[s.running.ID] {
		s.due = phoenix.Never
	}
	s.observer.Started(s.running, now, s.meter.forecast.Sunlight.Holds(now))
}

func (s *Satellite) finish() {
	s.busy = false
	delete(s.open, s.running.ID)
	s.observer.Finished(s.running, s.meter.now)
	s.plan()
}

// plan chooses the next task of an idle processor.
func (s *Satellite) plan() {
	switch {
	case s.busy:
	case len(s.queue) == 0:
		s.due = phoenix.Never
	default:
		s.next, s.due = s.choose(s.meter.now)
	}
}

func (s *Satellite) choose(now time.Duration) (index int, start time.Duration) {
	if s.arranger == nil {
		return 0, now
	}
	index, start = s.arranger.Next(now, s.queue, s.meter.forecast.Sunlight)
	return index, max(start, now)
}

// Expect counts a task whose payload is on its way in as part of the backlog.
func (s *Satellite) Expect(task phoenix.Task) {
	s.Forget(task.ID)
	s.expected[task.ID] = task.Compute
	s.waiting += task.Compute
}

// Forget undoes Expect, for a payload that will not arrive.
func (s *Satellite) Forget(id uint64) {
	if compute, ok := s.expected[id]; ok {
		s.waiting -= compute
		delete(s.expected, id)
	}
}

// Enqueue adds a task whose payload is here. It starts in a later Advance, at
// the earliest. The result is the decision to record if this is its source:
// Deferred if the policy will leave the processor idle to wait, else Local.
func (s *Satellite) Enqueue(task phoenix.Task) record.Decision {
	s.Forget(task.ID)
	at := sort.Search(len(s.queue), func(k int) bool { return s.queue[k].Deadline > task.Deadline })
	s.queue = slices.Insert(s.queue, at, task)
	s.waiting += task.Compute
	s.plan()

	free, start := s.free(), s.due
	if s.busy {
		_, start = s.choose(free)
	}
	if start > free {
		return record.Deferred
	}
	return record.Local
}

// EnqueueOpen is Enqueue for a task that runs until Finish is called. Its
// Compute is only the estimate that policies plan with.
func (s *Satellite) EnqueueOpen(task phoenix.Task) record.Decision {
	if s.open == nil {
		s.open = map[uint64]bool{}
	}
	s.open[task.ID] = true
	return s.Enqueue(task)
}

// Finish ends a task now, if it is the one that runs.
func (s *Satellite) Finish(id uint64) {
	if s.busy && s.running.ID == id {
		s.finish()
	}
}

// Abort stops the processor, and returns the tasks that were running or queued.
func (s *Satellite) Abort() []phoenix.Task {
	lost := s.queue
	if s.busy {
		lost = slices.Insert(lost, 0, s.running)
	}
	s.queue, s.busy, s.waiting, s.due = nil, false, 0, phoenix.Never
	clear(s.expected)
	clear(s.open)
	return lost
}

// free returns when the running task should end.
func (s *Satellite) free() time.Duration {
	if !s.busy {
		return s.meter.now
	}
	return max(s.started+s.running.Compute, s.meter.now)
}

// Running returns the task on the processor, and when it started.
func (s *Satellite) Running() (task phoenix.Task, since time.Duration, ok bool) {
	return s.running, s.started, s.busy
}

// Schedule returns the waiting tasks in the order in which they would run if
// no other arrived, with their starts.
func (s *Satellite) Schedule() (tasks []phoenix.Task, starts []time.Duration) {
	trial := *s
	trial.queue = slices.Clone(s.queue)
	for free := s.free(); len(trial.queue) > 0; {
		index, start := trial.choose(free)
		task := trial.queue[index]
		tasks, starts = append(tasks, task), append(starts, start)
		trial.queue = slices.Delete(trial.queue, index, index+1)
		free = start + task.Compute
	}
	return tasks, starts
}

// State returns the satellite's answer to a query.
func (s *Satellite) State() phoenix.State {
	now, sunlight := s.meter.now, s.meter.forecast.Sunlight
	return phoenix.State{
		Node:       s.self.Node,
		Charge:     s.meter.Charge(),
		Sunlit:     sunlight.Within(now, now+s.self.Period),
		Sun:        sunlight.Next(now),
		Backlog:    s.waiting + s.free() - now,
		Receiving:  int32(len(s.expected)),
		Neighbours: s.neighbours,
	}
}

// View returns what a policy sees, except for Ask, DownlinkBytes and Sending,
// which the caller fills in. Queue is the satellite's own slice: clone it if
// the satellite may be used while the policy runs.
func (s *Satellite) View() phoenix.View {
	return phoenix.View{
		Self:     s.self,
		Now:      s.meter.now,
		State:    s.State(),
		Sunlight: s.meter.forecast.Sunlight,
		Contacts: s.meter.forecast.Contacts,
		Planes:   s.planes,
		Queue:    s.queue,
		Free:     s.free(),
	}
}

// Contacts returns the contact plan of the forecast.
func (s *Satellite) Contacts() phoenix.Contacts { return s.meter.forecast.Contacts }

// Battery returns the battery's state, without Node.
func (s *Satellite) Battery() record.Battery {
	report := s.meter.Report()
	report.Queue = len(s.queue)
	if s.busy {
		report.Queue++
	}
	return report
}
