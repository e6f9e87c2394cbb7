//go:build linux

package agent

import (
	"errors"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// processor is a satellite's on-board model, and the jobs that it holds.
// agent.mu guards it.
type processor struct {
	sat       *onboard.Satellite // nil until it is first needed
	renew     time.Duration      // when sat needs a new forecast
	held      map[uint64]*job
	computing bool
	timer     *time.Timer
	looked    time.Time    // when the neighbours were last fetched
	replanned clock.Signal // raised when the contact plan changes
}

var errNoProcessor = errors.New("only a satellite has a battery and a processor")

// withSatellite runs use on the satellite as it is now, with a.mu held.
func (a *agent) withSatellite(use func(*onboard.Satellite)) error {
	if !a.isSatellite() {
		return errNoProcessor
	}
	if _, err := a.runClock(); err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if err := a.ctx.Err(); err != nil {
		return err
	}
	now := max(a.now(), 0)
	if a.sat == nil || now >= a.renew {
		if err := a.brief(now); err != nil {
			return err
		}
	}
	a.sat.Advance(now)
	use(a.sat)
	a.sat.Advance(now) // starts what use has made due
	a.setAlarm()
	return nil
}

// brief fetches a forecast. An idle satellite may have slept past the end of
// its last, so it starts afresh from the charge that the hub has followed.
func (a *agent) brief(now time.Duration) error {
	briefing, err := wire.Call[*wire.Briefing](a.ctx, a.hub, &wire.AskBriefing{From: now})
	if err != nil {
		return err
	}
	if a.sat != nil && (len(a.held) > 0 || a.sat.State().Receiving > 0) {
		a.sat.Advance(now)
	} else {
		config := onboard.Config{Self: a.setup.Satellite, Policy: a.policy, Charge: briefing.Charge, Start: now, Observer: a}
		if a.policy == nil {
			config.Policy = externalOrder{&a.processor}
		}
		a.sat, a.looked = onboard.New(config), time.Time{}
	}
	a.sat.SetForecast(briefing.Forecast)
	a.renew = briefing.Renew
	return nil
}

// replan discards the forecast, and wakes a payload that waits for a pass.
func (a *agent) replan() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.renew = 0
	a.replanned.Raise()
}

func (a *agent) setAlarm() {
	if a.timer != nil {
		a.timer.Stop()
	}
	if len(a.held) > 0 {
		a.timer = time.AfterFunc(a.pace.Wall(min(a.sat.Due(), a.renew)-a.now()), a.tick)
	}
}

// tick starts and ends what is due.
func (a *agent) tick() {
	a.mu.Lock()
	busy := len(a.held) > 0
	a.mu.Unlock()
	if busy {
		_ = a.withSatellite(func(*onboard.Satellite) {}) // it fails only once the run is over
	}
}

// enqueue hands a job whose payload is here to the processor.
func (a *agent) enqueue(j *job) {
	err := a.withSatellite(func(sat *onboard.Satellite) {
		if j.life.Err() != nil {
			a.giveUp(j, a.errFailed())
			return
		}
		if a.held[j.Task.ID] != nil { // sent twice, after a lost acknowledgement
			sat.Forget(j.Task.ID)
			j.release()
			return
		}
		if a.held == nil {
			a.held = map[uint64]*job{}
		}
		a.held[j.Task.ID] = j
		enqueue := sat.Enqueue
		if len(j.Task.Command) > 0 {
			enqueue = sat.EnqueueOpen
		}
		decision := enqueue(j.Task.Task)
		now := sat.Battery().At
		if j.Task.Source == a.setup.Self.Node {
			a.report(record.TaskEvent{ID: j.Task.ID, Step: record.StepDecided, At: now, Decision: decision, Destination: a.setup.Self.Name})
		}
		a.reportLoad(now)
	})
	if err != nil {
		a.giveUp(j, err)
	}
}

func (a *agent) reportLoad(at time.Duration) {
	a.hub.Send(&wire.Load{At: at, Computing: a.computing, Tasks: len(a.held)})
}

// Started implements onboard.Observer.
func (a *agent) Started(task phoenix.Task, at time.Duration, sunlit bool) {
	a.computing = true
	a.reportLoad(at)
	a.report(record.TaskEvent{ID: task.ID, Step: record.StepComputing, At: at, Sunlit: sunlit})
	if j := a.held[task.ID]; len(j.Task.Command) > 0 {
		// The command gets a copy, since a failure may release the job under it.
		running := *j
		a.work.Go(func() { a.execute(&running, at) })
	}
}

// Finished implements onboard.Observer.
func (a *agent) Finished(task phoenix.Task, at time.Duration) {
	j := a.held[task.ID]
	delete(a.held, task.ID)
	a.computing = false
	a.reportLoad(at)
	if len(j.Task.Command) > 0 && j.output == nil {
		return // its command failed, and execute reports that
	}
	a.report(record.TaskEvent{ID: task.ID, Step: record.StepFinished, At: at})
	a.work.Go(func() { a.returnResult(j) })
}

// abortProcessor fails the tasks at the processor. a.mu is held.
func (a *agent) abortProcessor() {
	if a.sat == nil || a.ctx.Err() != nil {
		return
	}
	now := a.now()
	if len(a.held) > 0 {
		a.sat.Advance(now)
	}
	for _, task := range a.sat.Abort() {
		a.giveUp(a.held[task.ID], a.errFailed())
	}
	clear(a.held)
	a.computing = false
	a.reportLoad(now)
	a.setAlarm()
}

// queue lists the tasks at the processor.
func (a *agent) queue() (tasks []wire.Queued, err error) {
	a.mu.Lock()
	idle := len(a.held) == 0
	a.mu.Unlock()
	if idle {
		return nil, nil
	}
	err = a.withSatellite(func(sat *onboard.Satellite) {
		if task, since, ok := sat.Running(); ok {
			tasks = append(tasks, wire.Queued{Task: a.held[task.ID].Task, Start: since, Running: true})
		}
		waiting, starts := sat.Schedule()
		for i, task := range waiting {
			tasks = append(tasks, wire.Queued{Task: a.held[task.ID].Task, Start: starts[i]})
		}
	})
	return tasks, err
}

// refreshNeighbours asks the hub for the satellite's neighbours, at most once a
// slot. a.mu is held.
func (a *agent) refreshNeighbours() {
	switch a.setup.Scheduler {
	case "phoenix", "oec", "l2d2", "local":
		return // these never read them, and each look would wake the hub
	}
	if time.Since(a.looked) < a.pace.Wall(a.setup.Slot) {
		return
	}
	around, err := wire.Call[*wire.Surroundings](a.ctx, a.hub, &wire.AskSurroundings{})
	if err != nil {
		return
	}
	var neighbours []phoenix.Node
	for _, neighbour := range around.Neighbours {
		if neighbour.Role == wire.Satellite {
			neighbours = append(neighbours, neighbour.Node)
		}
	}
	a.sat.SetNeighbours(neighbours)
	a.looked = time.Now()
}
