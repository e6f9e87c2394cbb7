//go:build linux

package emulator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/host/swarm"
	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/run/fidelity"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/run/tasklog"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// Run is a constellation that is up. Its methods are safe for concurrent use.
type Run struct {
	options       Options
	name          string
	scenario      *scenario.Scenario
	constellation *topology.Constellation
	events        []action.Event

	// These are set during bring-up, and read by others only once started.
	dir     *statedir.Dir
	results *results.Writer
	info    results.Run
	cluster *swarm.Cluster // nil on one host
	hosts   []worker.Host
	owner   []int // nil on one host
	clock   clock.Clock
	servers servers

	ctx       context.Context // ends when the run should
	stop      context.CancelFunc
	stoppedAt atomic.Pointer[time.Duration] // set just after ctx has ended
	actions   sync.WaitGroup                // actions under way; added to only under mu while Running
	settled   chan struct{}                 // closed when every task has its row
	done      chan struct{}                 // closed when all is removed
	err       error                         // set before done is closed

	disturbing sync.Mutex // gives every host the changes in one order
	tasks      taskState
	transfers  *transferWatch

	mu         sync.Mutex // guards the rest; never held while waiting for a host
	state      string
	started    bool // the clock has run, whatever the state is now
	conditions topology.Conditions
	current    *topology.Snapshot // the latest that was asked for
	lostHosts  map[int]bool
	lostNodes  map[topology.NodeID]bool
	batteries  map[string]record.Battery
	slot       record.Slot
	judge      *fidelity.Judge
}

func newRun(options Options) (*Run, error) {
	options.Runtime = cmp.Or(options.Runtime, "auto")
	sc, err := action.LoadScenario(options.Scenario, options.Set)
	if err == nil {
		err = action.CheckEmulation(sc)
	}
	if err != nil {
		return nil, err
	}
	constellation, err := topology.New(sc)
	if err != nil {
		return nil, &action.Invalid{Cause: err}
	}
	r := &Run{
		options: options, name: cmp.Or(options.Name, sc.Slug()), scenario: sc, constellation: constellation,
		info:    results.Run{Mode: results.Emulated, TunedTCP: sc.TunedTCP},
		settled: make(chan struct{}), done: make(chan struct{}),
		state:     action.Starting,
		lostHosts: map[int]bool{}, lostNodes: map[topology.NodeID]bool{},
		batteries: map[string]record.Battery{},
		judge:     fidelity.New(sc.Slot, sc.Dilation),
	}
	r.transfers = newTransferWatch(r)
	r.tasks = taskState{log: tasklog.New(r.modelRoute, r.transfers), nextID: record.FirstInjectedID, waiters: map[uint64]chan record.Task{}}
	r.events, _ = action.Events(constellation) // LoadScenario has checked them
	r.warn(sc.Warnings...)
	r.warn(constellation.Warnings...)
	return r, nil
}

// Results returns the folder of the run's results.
func (r *Run) Results() string { return r.results.Dir() }

// Wait returns when the run has ended, its results are written and all that it
// made is removed. A run that was stopped early, or is not faithful, is no error.
func (r *Run) Wait() error {
	<-r.done
	return r.err
}

// begin starts the clock, and returns when it reads 0.
func (r *Run) begin() {
	r.clock = clock.New(time.Now().Add(headStart), r.scenario.Dilation)
	running := make(chan struct{})
	go func() {
		defer close(r.done)
		at, err := r.hold(running)
		r.err = r.finish(at, err)
	}()
	<-running
}

// hold runs every host to the end, and returns the scenario time reached.
func (r *Run) hold(running chan<- struct{}) (time.Duration, error) {
	reports := make(chan hostReport, reportBacklog)
	var loops sync.WaitGroup
	for i, host := range r.hosts {
		loops.Go(func() {
			err := host.Run(r.ctx, r.clock.Epoch(), func(report worker.Report) { reports <- hostReport{host: i, Report: report} })
			if err != nil {
				reports <- hostReport{host: i, err: err}
			}
		})
	}
	// The clock stops when the run is told to, and not when the last host has answered.
	stopped := make(chan struct{})
	context.AfterFunc(r.ctx, func() {
		r.stoppedAt.Store(new(r.now()))
		close(stopped)
	})

	_ = r.clock.SleepUntil(r.ctx, 0) // a run that is stopped already still ends in order
	r.setState(action.Running)
	r.serveWeb()
	r.background(r.playEvents)
	close(running)
	go func() {
		loops.Wait()
		close(reports)
	}()
	err := r.collect(reports)
	r.stop()
	<-stopped
	return r.now(), err
}

// finish closes the results and removes all that the run made, from any stage of it.
func (r *Run) finish(at time.Duration, cause error) error {
	r.stop()
	r.setState(action.Stopping)
	r.updateLog(func(log *tasklog.Log) []record.Task { return log.Close(at) })
	close(r.settled)
	r.actions.Wait()
	r.transfers.work.Wait()

	errs := []error{cause}
	if r.results != nil {
		_, err := r.results.Close(results.End{At: at, Err: cause, Fidelity: r.verdict()})
		if err != nil && !errors.Is(cause, err) {
			errs = append(errs, err)
		}
	}
	errs = append(errs, r.eachHost(func(i int, host worker.Host) error { return host.Close(r.progressOf(i)) }))
	if r.cluster != nil {
		errs = append(errs, r.cluster.Close())
	}
	r.servers.close()
	if r.dir != nil {
		errs = append(errs, r.dir.Close())
	}
	return errors.Join(errs...)
}

func (r *Run) setState(state string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state, r.started = state, r.started || state == action.Running
}

// enter counts an action as under way. The caller ends it with r.actions.Done.
func (r *Run) enter() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state != action.Running {
		return fmt.Errorf("the run is %s", r.state)
	}
	r.actions.Add(1)
	return nil
}

// background does work that the run's end waits for, unless the run is ending.
func (r *Run) background(work func()) {
	if r.enter() == nil {
		go func() {
			defer r.actions.Done()
			work()
		}()
	}
}

// now returns the scenario time, within the run.
func (r *Run) now() time.Duration {
	if at := r.stoppedAt.Load(); at != nil {
		return *at
	}
	return min(max(r.clock.Now(), 0), r.scenario.Duration)
}

func (r *Run) verdict() record.Fidelity {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.judge.Verdict()
}

// flaw marks the run as not faithful, and says so at once.
func (r *Run) flaw(flaw record.Flaw) {
	r.mu.Lock()
	r.judge.Note(flaw)
	r.mu.Unlock()
	r.announce("flaw", flaw.Cause)
}

func (r *Run) notice(text string) {
	if r.options.Notice != nil {
		r.options.Notice(text)
	}
}
