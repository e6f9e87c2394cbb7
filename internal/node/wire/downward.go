package wire

import (
	"net/netip"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// This file holds what a hub tells or asks an agent, with the answers.

// Inject hands a task to its source.
type Inject struct{ Task record.Request }

// Outage tells a node that it has failed or recovered.
type Outage struct{ Failed bool }

// Replan tells a satellite that a disturbance has changed its contacts.
type Replan struct{}

// Publish starts the mission centre. It answers Done once the first orbit sets are out.
type Publish struct{}

// Stop ends an agent's work on tasks. It answers Done after its last Samples.
type Stop struct{}

// Ping is answered with Echoes. Its times are wall time.
type Ping struct {
	To                 netip.Addr
	Count              int
	Interval, Patience time.Duration
}

// Echoes holds round-trip times, in wall time.
type Echoes struct{ RTTs []time.Duration }

// Perf is answered with Goodput. Its times are wall time.
type Perf struct {
	To               netip.Addr
	Window, Patience time.Duration
}

// AskQueue is answered with Queue.
type AskQueue struct{}

// Queue lists the tasks at a processor in the order in which they run.
type Queue struct{ Tasks []Queued }

// Queued is a task at a processor, with its real or planned start.
type Queued struct {
	Task    record.Request
	Start   time.Duration
	Running bool
}
