package record

import (
	"time"

	"github.com/phoenix-testbed/testbed/phoenix"
)

// Injected is the workload of the tasks that a user or an event creates.
const Injected = "inject"

// Request is a task to carry out. A workload or an inject makes it, and it
// stays this type until a satellite or a station is done with it. Its sizes are
// as sent, so with payload_scale applied.
type Request struct {
	phoenix.Task
	To          phoenix.Node // any node's number; phoenix.Nobody leaves it to the scheduler
	Workload    string
	ResultBytes int64
	File        string        // a path in the source whose bytes are the payload; else they are generated
	Command     []string      // run on the payload in place of waiting for Compute
	NotBefore   time.Duration // set by an external scheduler
}

// Forced reports whether the user chose the destination.
func (r *Request) Forced() bool { return r.To != phoenix.Nobody }

// CreateAt moves the task's creation, and its deadline with it.
func (r *Request) CreateAt(at time.Duration) { r.Created, r.Deadline = at, at+r.Deadline-r.Created }

// Creation returns the task's first step, given its source's name.
func (r *Request) Creation(source string) TaskEvent {
	return TaskEvent{ID: r.ID, Step: StepCreated, Node: source, At: r.Created, Workload: r.Workload, SizeBytes: r.SizeBytes, Deadline: r.Deadline}
}
