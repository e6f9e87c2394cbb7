//go:build linux

package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/host/hub"
	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// local is the Host of this machine. Prepare sets its parts, which then stay.
type local struct {
	*share
	dir *statedir.Dir
	out *outbox

	network *linkshaper.Network
	fabric  *fabric
	hub     *hub.Hub
	runtime container.Runtime
	nodes   []container.Node // by NodeID; nil for another host's

	// life ends with Close, or with the cause that the host cannot go on after.
	life     context.Context
	end      context.CancelCauseFunc
	commands sync.WaitGroup
	started  chan struct{} // closed once Run has given the hub its clock
	closing  sync.Once

	// use is read-held by each call that reaches into nodes, so that Close can wait for them.
	use sync.RWMutex

	disturbing sync.Mutex // keeps the hub's conditions in the order of the fabric's

	probeFinder routing.Finder // owned by probePaths
}

var errClosed = errors.New("the run has ended")

// Local returns the Host of this machine.
func Local(dir *statedir.Dir) Host {
	l := &local{dir: dir, out: newOutbox(), started: make(chan struct{})}
	l.life, l.end = context.WithCancelCause(context.Background())
	return l
}

// enter begins a call that uses the nodes or the network. The context that it
// returns also ends with the host's life. The caller calls leave when it is done.
func (l *local) enter(ctx context.Context) (_ context.Context, leave func(), err error) {
	l.use.RLock()
	if l.life.Err() != nil {
		l.use.RUnlock()
		return nil, nil, context.Cause(l.life)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(l.life, func() { cancel(context.Cause(l.life)) })
	return ctx, func() {
		stop()
		cancel(nil)
		l.use.RUnlock()
	}, nil
}

func (l *local) Disturb(ctx context.Context, change topology.Change) error {
	ctx, leave, err := l.enter(ctx)
	if err != nil {
		return err
	}
	defer leave()
	if err := cmp.Or(change.Override.CheckEmulation(l.plan.Scenario), l.constellation.Check(change)); err != nil {
		return err
	}
	l.disturbing.Lock()
	defer l.disturbing.Unlock()
	err = l.fabric.disturb(ctx, change)
	l.hub.SetConditions(l.fabric.current.Load().Conditions)
	if err != nil {
		l.out.flaw(fmt.Sprintf("the change %s did not reach the kernel whole: %s", change.Op, brief(err)), adviceUpdate)
	}
	return err
}

// nodeExited ends a bring-up. In a run, the hub notices the same loss.
func (l *local) nodeExited(node string, cause error) {
	if cause == nil {
		cause = errors.New("its agent exited")
	}
	select {
	case <-l.started:
		if l.life.Err() == nil {
			l.out.notice(fmt.Sprintf("%s ended: %v", node, cause))
		}
	default:
		l.end(fmt.Errorf("%s ended during bring-up: %w", node, cause))
	}
}

func (l *local) agentLost(node topology.NodeID) {
	l.out.add(func(r *Report) { r.Lost = append(r.Lost, node) })
}

func (l *local) Close(progress func(Progress)) (err error) {
	l.closing.Do(func() {
		l.end(errClosed)
		l.use.Lock()
		defer l.use.Unlock()
		l.commands.Wait()
		// The nodes go first, a few at a time. Closing the hub would end all agents at once,
		// and containerd then times out and leaves their shims running for good.
		if l.runtime != nil {
			err = l.runtime.Close(Stage(progress, "removing nodes"))
		}
		if l.hub != nil {
			l.hub.Close()
		}
		if l.network != nil {
			err = errors.Join(err, l.network.Close())
		}
	})
	return err
}
