package wire

import (
	"net/netip"
	"time"

	"github.com/phoenix-testbed/testbed/phoenix"
)

// This file holds what a hub tells or asks an agent, with the answers.

// Task is a task with all that its processing needs.
type Task struct {
	phoenix.Task
	ResultBytes int64
	Command     []string      // run on the payload in place of waiting for Compute
	NotBefore   time.Duration // set by an external scheduler
}

func task(c *coder, t *Task) {
	number(c, &t.ID)
	number(c, &t.Source)
	number(c, &t.SizeBytes)
	number(c, &t.Created)
	number(c, &t.Compute)
	number(c, &t.Deadline)
	number(c, &t.ResultBytes)
	list(c, &t.Command, text)
	number(c, &t.NotBefore)
}

// Inject hands a task to its source.
type Inject struct {
	Task Task
	To   phoenix.Node // phoenix.Nobody leaves it to the scheduler
	File string       // in the node; empty for a generated payload
}

func (m *Inject) code(c *coder) { task(c, &m.Task); number(c, &m.To); text(c, &m.File) }

// Outage tells a node that it has failed or recovered.
type Outage struct{ Failed bool }

func (m *Outage) code(c *coder) { flag(c, &m.Failed) }

// Replan tells a satellite that a disturbance has changed its contacts.
type Replan struct{}

func (*Replan) code(*coder) {}

// Publish starts the mission centre. It answers Done once the first orbit sets are out.
type Publish struct{}

func (*Publish) code(*coder) {}

// Stop ends an agent's work on tasks. It answers Done after its last Event.
type Stop struct{}

func (*Stop) code(*coder) {}

// Ping is answered with Echoes. Its times are wall time.
type Ping struct {
	To                 netip.Addr
	Count              int
	Interval, Patience time.Duration
}

func (m *Ping) code(c *coder) {
	address(c, &m.To)
	number(c, &m.Count)
	number(c, &m.Interval)
	number(c, &m.Patience)
}

// Echoes holds round-trip times, in wall time.
type Echoes struct{ RTTs []time.Duration }

func (m *Echoes) code(c *coder) { list(c, &m.RTTs, number) }

// Perf is answered with Goodput. Its times are wall time.
type Perf struct {
	To               netip.Addr
	Window, Patience time.Duration
}

func (m *Perf) code(c *coder) { address(c, &m.To); number(c, &m.Window); number(c, &m.Patience) }

// AskQueue is answered with Queue.
type AskQueue struct{}

func (*AskQueue) code(*coder) {}

// Queue lists the tasks at a processor in the order in which they run.
type Queue struct{ Tasks []Queued }

// Queued is a task at a processor, with its real or planned start.
type Queued struct {
	Task    Task
	Start   time.Duration
	Running bool
}

func (m *Queue) code(c *coder) {
	list(c, &m.Tasks, func(c *coder, q *Queued) { task(c, &q.Task); number(c, &q.Start); flag(c, &q.Running) })
}
