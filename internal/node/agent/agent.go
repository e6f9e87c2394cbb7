//go:build linux

// Package agent is the program inside every satellite, station and the mission
// centre. It schedules tasks, and moves payloads over the emulated links.
//
// Thousands of agents share a host, so an agent does nothing until something
// reaches one of its sockets: it has no ticker, works out its battery when it
// is asked, and fetches the clock, forecasts and addresses on first use.
package agent

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Main runs the agent of a node until its hub closes, and returns an exit code.
// dir is the folder that the hub shares into the node.
func Main(dir, node string) int {
	// By default garbage may pile up to 4 MiB before the first collection. An idle agent is better
	// off with none at all: the first takes 0.6 MiB, and Go then runs another every two minutes.
	collectSooner := func() { debug.SetGCPercent(25) }
	hub, err := dialHub(filepath.Join(dir, wire.Socket))
	if err == nil {
		err = Run(context.Background(), hub, Options{Node: node, Shared: dir, OnWork: collectSooner})
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "agent of %s: %v\n", node, err)
		return 1
	}
	return 0
}

func dialHub(path string) (net.Conn, error) {
	for attempt := 0; ; attempt++ {
		conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path, Net: "unix"})
		// The hub's backlog can be full while many agents start.
		if !errors.Is(err, syscall.EAGAIN) || attempt == 600 {
			return conn, err
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// Options says how an agent differs from one in a container.
type Options struct {
	Node string
	// Shared is the folder of the hub's sockets. A device has none.
	Shared string
	// Interface marks the agent of a device. It uses no other network
	// interface, and does not take its clock for the hub's.
	Interface string
	// Prepare, if set, is called once the agent knows which node it is.
	Prepare func(*wire.Setup) error
	// OnWork, if set, is called when the agent of a container first needs the time, which an idle one never does.
	OnWork func()
	// API replaces the local API's address, for agents that share a namespace.
	API string
	// TempDir replaces os.TempDir.
	TempDir string
}

type agent struct {
	options Options
	hub     *wire.Conn
	setup   wire.Setup
	pace    clock.Clock // has no epoch: it converts spans only
	clock   atomic.Pointer[clock.Clock]
	udp     *net.UDPConn
	policy  phoenix.Policy // nil unless a satellite decides by itself

	ctx  context.Context // ends when the agent stops working on tasks
	stop context.CancelFunc
	work sync.WaitGroup

	inOrder   workQueue // keeps changes in order, and off the goroutines that read sockets
	placing   workQueue // the policy takes one task at a time
	downlink  workQueue
	crosslink workQueue

	downlinkBytes atomic.Int64 // waiting in downlink
	sending       atomic.Int32 // waiting or under way in crosslink

	directory directory
	inbox     inbox
	queries   queries
	orbits    orbits
	center    center
	external  externalScheduler
	results   keptResults

	// mu guards the rest. Its holder may wait for the hub, so the hub's
	// notices must not take it.
	mu sync.Mutex
	// lifeMu is also held to replace life, so that a payload can be read
	// while mu's holder waits.
	lifeMu  sync.Mutex
	life    context.Context // ends with ctx, or when the node fails
	endLife context.CancelFunc
	processor
}

// Run runs an agent on a control connection until either that or ctx ends.
func Run(ctx context.Context, hub net.Conn, options Options) error {
	a := &agent{options: options, hub: wire.NewConn(hub)}
	a.ctx, a.stop = context.WithCancel(ctx)
	a.life, a.endLife = context.WithCancel(a.ctx)
	a.inOrder = workQueue{owner: &a.work, width: 1}
	a.placing = workQueue{owner: &a.work, width: 1}
	a.downlink = workQueue{owner: &a.work, width: 1}
	a.crosslink = workQueue{owner: &a.work, width: onboard.MaxTransfers}
	defer context.AfterFunc(ctx, a.hub.Close)()

	// Sockets stay open after a Stop, because the last probes may still use them.
	open, closeSockets := context.WithCancel(context.Background())
	var failure error
	a.work.Go(func() {
		if failure = a.start(open); failure == nil {
			a.hub.Send(&wire.Done{})
			return
		}
		// As a call, so that the reason is out before the connection closes.
		_, _ = wire.Call[*wire.Done](open, a.hub, &wire.Refusal{Reason: failure.Error()})
		a.hub.Close()
	})
	_ = a.hub.Serve(a) // however it ends, the run is over
	a.halt()
	closeSockets()
	a.work.Wait()
	a.inbox.clear()
	if errors.Is(failure, wire.ErrClosed) {
		return nil
	}
	return failure
}

func (a *agent) start(open context.Context) error {
	setup, err := wire.Call[*wire.Setup](open, a.hub, &wire.Hello{Protocol: wire.Protocol, Node: a.options.Node})
	if err != nil {
		return err
	}
	a.setup = *setup
	a.pace = clock.New(time.Time{}, setup.Dilation)
	if a.isSatellite() && setup.Scheduler != policy.External {
		if a.policy, err = policy.New(setup.Scheduler, setup.Satellite); err != nil {
			return err
		}
	}
	if a.options.Prepare != nil {
		if err := a.options.Prepare(setup); err != nil {
			return err
		}
	}
	if a.options.Interface != "" {
		a.work.Go(a.followHubClock)
	}
	return a.listen(open)
}

func (a *agent) isSatellite() bool { return a.setup.Self.Role == wire.Satellite }

// alive returns the context of the work that the node takes on now. It has
// ended if the node has failed.
func (a *agent) alive() context.Context {
	a.lifeMu.Lock()
	defer a.lifeMu.Unlock()
	return a.life
}

// halt ends all work on tasks, and leaves them as they stand.
func (a *agent) halt() {
	a.stop()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.timer != nil {
		a.timer.Stop()
	}
	for id, job := range a.held {
		job.release()
		delete(a.held, id)
	}
}

// setFailed makes the node lose all that it holds, or take on work again.
func (a *agent) setFailed(failed bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch down := a.life.Err() != nil; {
	case failed && !down:
		a.abortProcessor()
		a.endLife()
		a.inbox.clear()
	case !failed && down:
		a.lifeMu.Lock()
		defer a.lifeMu.Unlock()
		a.life, a.endLife = context.WithCancel(a.ctx)
	}
}
