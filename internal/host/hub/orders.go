//go:build linux

package hub

import (
	"context"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Inject reports a task's creation, and hands it to its source without waiting.
// If that agent cannot take it, the task is reported as failed.
func (h *Hub) Inject(task record.Request) {
	source := topology.NodeID(task.Source)
	created := task.Creation(h.config.Constellation.Name(source))
	h.config.OnSample(created)
	agent, err := h.reach(source)
	if err != nil {
		h.config.OnSample(created.Failure(err))
		return
	}
	agent.active.Store(true)
	agent.conn.Load().Send(&wire.Inject{Task: task})
}

// SetConditions takes the sum of the disturbances after each change. It fails
// and recovers agents, and wakes only those others whose contacts have changed.
func (h *Hub) SetConditions(next topology.Conditions) {
	h.disturbing.Lock()
	defer h.disturbing.Unlock()
	previous := *h.conditions.Swap(&next)
	h.paths.disturb()
	constellation, now := h.config.Constellation, h.Now()
	for id, agent := range h.agents {
		if agent.battery != nil {
			agent.battery.disturb(now, next)
		}
		conn := agent.conn.Load()
		if conn == nil {
			continue
		}
		if agent.briefed.Load() && !slices.Equal(constellation.ContactsUnder(previous, id, now, h.horizon(now)), constellation.ContactsUnder(next, id, now, h.horizon(now))) {
			conn.Send(&wire.Replan{})
		}
		if failed := next.Failed(id); failed != previous.Failed(id) {
			conn.Send(&wire.Outage{Failed: failed})
		}
	}
}

// answerTimeout returns how long, in wall time, an answer from one node to another may take.
func (h *Hub) answerTimeout(from, to topology.NodeID) time.Duration {
	// A link may have been given any delay. With no route there is none to allow for.
	there, back, _ := routing.NewFinder(h.config.Snapshot()).RoundTrip(from, to)
	return h.pace.Wall(2*time.Second + 2*(there.Delay+back.Delay))
}

// Ping returns the round-trip time of each ICMP echo that came back. It works before the start too.
func (h *Hub) Ping(ctx context.Context, from, to topology.NodeID, count int, interval time.Duration) ([]time.Duration, error) {
	ping := &wire.Ping{To: h.config.Constellation.Nodes[to].Addr, Count: count, Interval: h.pace.Wall(interval), Patience: h.answerTimeout(from, to)}
	echoes, err := call[*wire.Echoes](ctx, h, from, ping)
	if err != nil {
		return nil, err
	}
	for i, rtt := range echoes.RTTs {
		echoes.RTTs[i] = h.pace.Scenario(rtt)
	}
	return echoes.RTTs, nil
}

// Perf returns the goodput of one TCP connection, counted at the receiver for
// duration after slow start. It works before the start too.
func (h *Hub) Perf(ctx context.Context, from, to topology.NodeID, duration time.Duration) (units.Rate, error) {
	perf := &wire.Perf{To: h.config.Constellation.Nodes[to].Addr, Window: h.pace.Wall(duration), Patience: 2 * h.answerTimeout(from, to)}
	goodput, err := call[*wire.Goodput](ctx, h, from, perf)
	if err != nil {
		return 0, err
	}
	return units.Rate(float64(goodput.Bytes) * 8 / h.pace.Scenario(goodput.Elapsed).Seconds()), nil
}

// Queue lists the tasks at a node's processor in the order in which they run.
func (h *Hub) Queue(ctx context.Context, id topology.NodeID) ([]action.Queued, error) {
	if agent := h.agents[id]; agent != nil && (!agent.briefed.Load() || agent.lost.Load()) {
		return nil, nil
	}
	queue, err := call[*wire.Queue](ctx, h, id, &wire.AskQueue{})
	if err != nil {
		return nil, err
	}
	tasks := make([]action.Queued, len(queue.Tasks))
	for i, q := range queue.Tasks {
		tasks[i] = action.Queued{ID: q.Task.ID, Start: record.At(q.Start), Deadline: record.At(q.Task.Deadline)}
		if source, err := h.lookup(&wire.Lookup{Nodes: []phoenix.Node{q.Task.Source}}); err == nil {
			tasks[i].Source = source.Peers[0].Name
		}
	}
	return tasks, nil
}

// DeviceClocks returns, in wall time, the largest offset that a device has
// measured and corrects for, and the largest doubt about one.
func (h *Hub) DeviceClocks() (offset, doubt time.Duration) {
	for _, agent := range h.agents {
		if measured := agent.offset.Load(); measured != nil {
			offset, doubt = max(offset, measured.Ahead.Abs()), max(doubt, measured.Doubt)
		}
	}
	return offset, doubt
}
