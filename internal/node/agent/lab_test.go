//go:build linux

package agent

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/phoenix-testbed/testbed/internal/host/hub"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/phoenix"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const labScenario = `
start: 2023-12-22T04:00:00Z
duration: 24h
constellation:
  shells: [{pattern: delta, planes: 2, per_plane: 8, altitude: 2000km, inclination: 30}]
ground_stations:
  min_elevation: 10
  sites: [{name: kourou, lat: 5.25, lon: -52.80}]
`

// lab is a hub and real agents in this process. Each node has an address on loopback.
type lab struct {
	*testing.T
	constellation *topology.Constellation
	hub           *hub.Hub
	tempDir       string
	kill          map[topology.NodeID]context.CancelFunc

	conditions topology.Conditions
	lastID     uint64

	mu      sync.Mutex
	events  []record.TaskEvent
	lost    []string
	notices []string
	working []topology.NodeID // those that have called OnWork
}

type labOptions struct {
	sets []string
	// speed runs scenario time faster than the wall, which a scenario may not ask for.
	speed  float64
	absent []string // nodes without an agent, whose part the test may play
	// at gives the scenario time at which the test begins.
	at func(*topology.Constellation) time.Duration
}

var labs atomic.Uint32

func newLab(t *testing.T, options labOptions) *lab {
	t.Helper()
	t.Parallel()
	sc, err := scenario.Parse("lab.yaml", []byte(labScenario), options.sets)
	if err != nil {
		t.Fatal(err)
	}
	if options.speed > 0 {
		sc.Dilation = 1 / options.speed
	}
	l := &lab{T: t, tempDir: t.TempDir(), kill: map[topology.NodeID]context.CancelFunc{}}
	if l.constellation, err = topology.New(sc); err != nil {
		t.Fatal(err)
	}
	// The ports are fixed, so labs side by side need addresses of their own.
	subnet := [2]byte{byte(1 + os.Getpid()%250), byte(labs.Add(1))}
	var nodes []topology.NodeID
	for i := range l.constellation.Nodes {
		node := &l.constellation.Nodes[i]
		node.Addr = netip.AddrFrom4([4]byte{127, subnet[0], subnet[1], byte(1 + i)})
		if !slices.Contains(options.absent, node.Name) {
			nodes = append(nodes, node.ID)
		}
	}
	var at time.Duration
	if options.at != nil {
		at = options.at(l.constellation)
	}
	dir, snapshot := t.TempDir(), l.constellation.Snapshot(at, topology.Conditions{})
	l.hub, err = hub.New(hub.Config{
		Dir: dir, Scenario: sc, Constellation: l.constellation, Nodes: nodes,
		Snapshot: func() *topology.Snapshot { return snapshot },
		OnSample: func(s record.Sample) { l.mu.Lock(); l.events = append(l.events, s.(record.TaskEvent)); l.mu.Unlock() },
		OnLost: func(id topology.NodeID) {
			l.mu.Lock()
			l.lost = append(l.lost, l.constellation.Name(id))
			l.mu.Unlock()
		},
		OnNotice: func(text string) { l.mu.Lock(); l.notices = append(l.notices, text); l.mu.Unlock() },
	})
	if err != nil {
		t.Fatal(err)
	}
	var agents sync.WaitGroup
	t.Cleanup(func() { l.hub.Close(); agents.Wait() })
	for _, id := range nodes {
		l.startAgent(&agents, dir, id)
	}
	if err := l.hub.WaitReady(t.Context(), nil); err != nil {
		t.Fatal(err)
	}
	if err := l.hub.Publish(t.Context()); err != nil {
		t.Fatal(err)
	}
	l.hub.Start(time.Now().Add(-time.Duration(float64(at) * sc.Dilation)))
	return l
}

func (l *lab) startAgent(agents *sync.WaitGroup, dir string, id topology.NodeID) {
	conn, err := dialHub(filepath.Join(dir, wire.Socket))
	if err != nil {
		l.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	l.kill[id] = cancel
	node := l.constellation.Nodes[id]
	agents.Go(func() {
		defer cancel()
		onWork := func() { l.mu.Lock(); l.working = append(l.working, id); l.mu.Unlock() }
		if err := Run(ctx, conn, Options{Node: node.Name, API: l.api(id), TempDir: l.tempDir, OnWork: onWork}); err != nil {
			l.Errorf("%s: %v", node.Name, err)
		}
	})
}

func (l *lab) api(id topology.NodeID) string {
	return fmt.Sprintf("%s:%d", l.constellation.Nodes[id].Addr, wire.APIPort)
}

func (l *lab) id(name string) topology.NodeID {
	id, err := l.constellation.Lookup(name)
	if err != nil {
		l.Fatal(err)
	}
	return id
}

// inEclipse returns a satellite with no sunlight between two times.
func (l *lab) inEclipse(from, to time.Duration) topology.NodeID {
	for id := range topology.NodeID(l.constellation.Satellites) {
		if len(l.constellation.Sunlight(id, from, to)) == 0 && len(l.constellation.Contacts(id, from, to)) == 0 {
			return id
		}
	}
	l.Fatal("no satellite is in eclipse")
	return 0
}

// order is a record.Request whose zero values are the usual ones.
type order struct {
	From              topology.NodeID
	To                *topology.NodeID
	Size, ResultSize  int64
	Compute, Deadline time.Duration
	File              string
	Command           []string
}

func (l *lab) inject(o order) uint64 {
	l.lastID++
	l.hub.Inject(record.Request{
		Task: phoenix.Task{ID: l.lastID, Source: phoenix.Node(o.From), SizeBytes: o.Size, Compute: o.Compute, Deadline: cmp.Or(o.Deadline, 20*time.Hour)},
		To:   phoenix.Node(*cmp.Or(o.To, new(topology.NodeID(phoenix.Nobody)))), ResultBytes: o.ResultSize, File: o.File, Command: o.Command,
	})
	return l.lastID
}

func (l *lab) disturb(op topology.Op, node topology.NodeID) {
	l.conditions = l.conditions.Apply(topology.Change{Op: op, Nodes: []topology.NodeID{node}})
	l.hub.SetConditions(l.conditions)
}

func (l *lab) steps(id uint64, step record.Step) []record.TaskEvent {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.events), func(e record.TaskEvent) bool { return e.ID != id || e.Step != step })
}

func (l *lab) lostNodes() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.lost)
}

// await returns a task's first event of a step, and ends the test if the task fails instead.
func (l *lab) await(id uint64, step record.Step) record.TaskEvent {
	l.Helper()
	testenv.Eventually(l, fmt.Sprintf("step %d of task %d", step, id), func() bool {
		return len(l.steps(id, step))+len(l.steps(id, record.StepFailed)) > 0
	})
	found := l.steps(id, step)
	if len(found) == 0 {
		l.Fatalf("task %d failed: %s", id, l.steps(id, record.StepFailed)[0].Note)
	}
	return found[0]
}

// impersonate listens at the address of an absent node.
func (l *lab) impersonate(id topology.NodeID) *net.TCPListener {
	listener, err := net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(agentAt(l.constellation.Nodes[id].Addr)))
	if err != nil {
		l.Fatal(err)
	}
	l.Cleanup(func() { listener.Close() })
	_ = listener.SetDeadline(time.Now().Add(time.Minute))
	return listener
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
