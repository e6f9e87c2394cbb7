//go:build linux

package agent

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// passGuard, in scenario time, lets the routes of a pass reach the kernel before its first packet.
const passGuard = 50 * time.Millisecond

// maxPlacements is how many destinations may turn out to be gone before a task fails.
const maxPlacements = 3

// take accepts a new task at its source.
func (a *agent) take(task record.Request) {
	j := &job{Offer: wire.Offer{Task: task, SizeBytes: task.SizeBytes}, life: a.alive()}
	route := func() {
		if j.Task.Forced() {
			a.dispatch(j, task.To)
		} else {
			a.place(j)
		}
	}
	switch {
	case j.life.Err() != nil:
		a.giveUp(j, a.errFailed())
	case task.File == "":
		route()
	default:
		// Summing a large file must not hold up other tasks.
		a.work.Go(func() {
			if err := j.open(task.File); err != nil {
				a.giveUp(j, fmt.Errorf("read the payload: %w", err))
				return
			}
			route()
		})
	}
}

// place has the scheduler choose a destination.
func (a *agent) place(j *job) {
	j.placements++
	if a.policy == nil {
		a.work.Go(func() { a.awaitScheduler(j) })
		return
	}
	a.placing.add(func() {
		to, err := a.decide(j)
		if err != nil {
			a.giveUp(j, err)
			return
		}
		a.dispatch(j, to)
	})
}

func (a *agent) decide(j *job) (to phoenix.Node, err error) {
	if err := j.life.Err(); err != nil {
		return 0, err
	}
	planes, _, err := a.planes(j.life)
	if err != nil {
		return 0, err
	}
	var view phoenix.View
	err = a.withSatellite(func(sat *onboard.Satellite) {
		a.refreshNeighbours()
		view = sat.View()
		view.Queue = slices.Clone(view.Queue)
		view.Planes = planes
	})
	if err != nil {
		return 0, err
	}
	view.DownlinkBytes, view.Sending = a.downlinkBytes.Load(), int(a.sending.Load())
	view.Ask = func(peers []phoenix.Node) []phoenix.State { return a.ask(j.life, peers) }

	// A user's policy that panics would otherwise take the cause with it, into a container's lost stderr.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the policy %s panicked: %v", a.setup.Scheduler, cause)
		}
	}()
	to = a.policy.Place(&view, j.Task.Task)
	if to != phoenix.Ground && !a.numbersSatellite(to) {
		return 0, fmt.Errorf("the policy %s chose node %d, which is neither a satellite nor the ground", a.setup.Scheduler, to)
	}
	return to, nil
}

func (a *agent) numbersSatellite(node phoenix.Node) bool {
	return node >= 0 && int(node) < a.setup.Satellites
}

// dispatch carries out a decision.
func (a *agent) dispatch(j *job, to phoenix.Node) {
	switch to {
	case a.setup.Self.Node:
		a.enqueue(j)
	case phoenix.Ground:
		// Which station it will be is known only when its turn comes.
		a.report(record.TaskEvent{ID: j.Task.ID, Step: record.StepDecided, At: a.now(), Decision: record.Ground})
		a.downlinkBytes.Add(j.SizeBytes)
		a.downlink.add(func() { a.sendDown(j) })
	default:
		peer, err := a.lookupOne(to)
		if err != nil {
			a.giveUp(j, err)
			return
		}
		decision := record.Peer
		if peer.Role != wire.Satellite {
			decision = record.Ground
		}
		a.report(record.TaskEvent{ID: j.Task.ID, Step: record.StepDecided, At: a.now(), Decision: decision, Destination: peer.Name})
		a.sending.Add(1)
		a.crosslink.add(func() {
			err := a.deliver(j, peer)
			a.sending.Add(-1)
			a.afterSending(j, err)
		})
	}
}

func (a *agent) sendDown(j *job) {
	station, err := a.awaitPass(j)
	a.downlinkBytes.Add(-j.SizeBytes)
	if err == nil {
		err = a.deliver(j, station)
	}
	a.afterSending(j, err)
}

// awaitPass waits for a pass that lasts long enough for the payload.
func (a *agent) awaitPass(j *job) (wire.Peer, error) {
	for j.life.Err() == nil {
		var pass phoenix.Contact
		var found bool
		var wait time.Duration
		var replanned <-chan struct{}
		err := a.withSatellite(func(sat *onboard.Satellite) {
			now := sat.Battery().At
			if pass, found = sat.Contacts().Fit(now, j.SizeBytes); !found {
				wait = a.renew - now
			} else if pass.From > now {
				wait = pass.From + passGuard - now
			}
			replanned = a.replanned.Next()
		})
		if err != nil {
			return wire.Peer{}, err
		}
		select {
		case <-time.After(a.pace.Wall(wait)):
			if found {
				return a.lookupOne(phoenix.Node(pass.Station))
			}
		case <-replanned:
		case <-j.life.Done():
		}
	}
	return wire.Peer{}, j.life.Err()
}

// afterSending deals with the outcome of sending a payload.
func (a *agent) afterSending(j *job, err error) {
	switch {
	case err == nil:
		j.release()
	case errors.Is(err, errUnreachable) && !j.Task.Forced() && j.placements < maxPlacements:
		a.place(j)
	default:
		a.giveUp(j, err)
	}
}
