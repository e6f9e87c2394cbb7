//go:build linux

// Package hub is the host's side of the agents of one machine. It carries only
// orchestration and what a satellite would know by itself; all that nodes tell
// each other crosses the emulated links.
//
// Its methods are safe for concurrent use, and take and return scenario time.
package hub

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/model/forecast"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Config describes the nodes of one host.
type Config struct {
	Dir           string // the folder shared into every node
	Scenario      *scenario.Scenario
	Constellation *topology.Constellation
	Nodes         []topology.NodeID // those on this host
	Batteries     []float64         // joules at time 0, by NodeID; nil for full
	// Snapshot returns the snapshot in force.
	Snapshot func() *topology.Snapshot

	// SizePackets, if set, hears the slowest link that a node's tuned connections
	// cross, in wall time, and 0 once it has none.
	SizePackets func(node topology.NodeID, slowestBps int64) error
	// PacketFrames, if set, returns the most frames that a packet may hold to pass those nodes whole, or 0 for any number.
	PacketFrames func(hops []topology.NodeID) int

	// These are called from many goroutines, and must return quickly.
	OnSample func(record.Sample)
	OnLost   func(topology.NodeID) // an agent that was ready has gone
	OnNotice func(text string)     // for the user
}

// Hub serves the agents of one host.
type Hub struct {
	config  Config
	pace    clock.Clock // has no epoch: it converts spans only
	agents  map[topology.NodeID]*agentState
	demand  demand
	paths   paths
	notices notices

	ctx   context.Context // ends with Close
	close context.CancelFunc
	work  sync.WaitGroup

	warm    chan struct{} // closed once forecasts are quick
	joined  chan error    // one value for each agent that is ready or cannot start
	started chan struct{}
	clock   clock.Clock // set before started closes
	stopped atomic.Bool

	disturbing sync.Mutex
	conditions atomic.Pointer[topology.Conditions]
}

// New opens the hub's socket. Start the nodes after it.
func New(config Config) (*Hub, error) {
	listener, cubic, err := listen(config.Dir)
	if err != nil {
		return nil, fmt.Errorf("open the agents' sockets in %s: %w", config.Dir, err)
	}
	h := &Hub{
		config:  config,
		pace:    clock.New(time.Time{}, config.Scenario.Dilation),
		agents:  make(map[topology.NodeID]*agentState, len(config.Nodes)),
		warm:    make(chan struct{}),
		joined:  make(chan error, len(config.Nodes)),
		started: make(chan struct{}),
	}
	h.ctx, h.close = context.WithCancel(context.Background())
	h.conditions.Store(&topology.Conditions{})
	power := forecast.Power(config.Scenario)
	for _, id := range config.Nodes {
		h.agents[id] = &agentState{node: &config.Constellation.Nodes[id]}
		if config.Constellation.IsSatellite(id) {
			charge := power.Capacity
			if config.Batteries != nil {
				charge = phoenix.Joules(config.Batteries[id])
			}
			h.agents[id].battery = newBatteryTracker(h, id, power, charge)
		}
	}
	h.Serve(topology.None, listener)
	h.work.Go(func() { h.switchToCubic(cubic) })
	h.work.Go(func() {
		// The first question would otherwise wait while the contact plan is worked out.
		defer close(h.warm)
		config.Constellation.Contacts(0, 0, h.horizon(0))
		if policy.UsesPlanes(config.Scenario.Scheduler) {
			h.planes(0)
		}
	})
	return h, nil
}

// listen goes through the open folder, because a socket's address holds only 107 bytes.
func listen(dir string) (control *net.UnixListener, cubic *net.UnixConn, err error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, nil, err
	}
	defer folder.Close()
	path := func(name string) string { return fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), name) }
	if control, err = net.ListenUnix("unix", &net.UnixAddr{Name: path(wire.Socket), Net: "unix"}); err != nil {
		return nil, nil, err
	}
	control.SetUnlinkOnClose(false)
	if cubic, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path(wire.CubicSocket), Net: "unixgram"}); err != nil {
		control.Close()
		return nil, nil, err
	}
	// An image may run its agent as any user. The run's folder keeps out the host's users.
	if err := errors.Join(os.Chmod(path(wire.Socket), 0o666), os.Chmod(path(wire.CubicSocket), 0o666)); err != nil {
		control.Close()
		cubic.Close()
		return nil, nil, err
	}
	return control, cubic, nil
}

// Serve takes agents from a listener, which it closes with the hub. A listener on
// a device's cable is for that node alone; topology.None admits any of the host's.
func (h *Hub) Serve(device topology.NodeID, listener net.Listener) {
	h.work.Go(func() { wire.Accept(h.ctx, listener, func(stream net.Conn) { h.serve(stream, device) }) })
}

// WaitReady returns once every agent listens in its node. Call it once.
func (h *Hub) WaitReady(ctx context.Context, progress func(done, total int)) error {
	for done := 0; done < len(h.agents); done++ {
		select {
		case err := <-h.joined:
			if err != nil {
				return err
			}
		case <-ctx.Done():
			missing := slices.DeleteFunc(slices.Clone(h.config.Nodes), func(id topology.NodeID) bool { return h.agents[id].conn.Load() != nil })
			if len(missing) == 0 {
				return context.Cause(ctx)
			}
			return fmt.Errorf("%d agents have not reported, %s among them: %w", len(missing), h.agents[missing[0]].node.Name, context.Cause(ctx))
		}
		if progress != nil {
			progress(done+1, len(h.agents))
		}
	}
	return nil
}

// Publish has the mission centre, if it is on this host, send the first orbit
// sets. Call it on every host once the whole network is up.
func (h *Hub) Publish(ctx context.Context) error {
	select {
	case <-h.warm:
	case <-ctx.Done():
		return ctx.Err()
	}
	center := h.config.Constellation.Center
	if h.agents[center] == nil || !policy.UsesPlanes(h.config.Scenario.Scheduler) {
		return nil
	}
	_, err := call[*wire.Done](ctx, h, center, &wire.Publish{})
	return err
}

// Start sets the wall time of scenario time 0. Call it once. It wakes no agent.
func (h *Hub) Start(epoch time.Time) {
	h.clock = clock.New(epoch, h.config.Scenario.Dilation)
	close(h.started)
}

// Lost reports whether the agent of one of this host's nodes has died.
func (h *Hub) Lost(id topology.NodeID) bool { return h.agents[id].lost.Load() }

// Now returns the scenario time, which is 0 until the start.
func (h *Hub) Now() time.Duration {
	select {
	case <-h.started:
		return max(h.clock.Now(), 0)
	default:
		return 0
	}
}

// Stop ends the work on tasks. OnSample has had their last steps when it returns.
func (h *Hub) Stop(ctx context.Context) error {
	var calls errgroup.Group
	calls.SetLimit(64)
	for id, agent := range h.agents {
		if !agent.active.Load() {
			continue
		}
		calls.Go(func() error {
			if _, err := call[*wire.Done](ctx, h, id, &wire.Stop{}); !errors.Is(err, wire.ErrClosed) {
				return err
			}
			return nil // its loss is reported on its own
		})
	}
	err := calls.Wait()
	h.stopped.Store(true)
	return err
}

// Close disconnects the agents, which makes them exit.
func (h *Hub) Close() {
	h.close()
	h.work.Wait()
}
