package record

import "time"

// Decision says where and when the scheduler chose to process a task.
type Decision string

// The decisions. A task that was never decided has none.
const (
	Ground   Decision = "ground"   // sent to a station
	Local    Decision = "local"    // on its source, at once
	Deferred Decision = "deferred" // on its source, after waiting for sunlight
	Peer     Decision = "peer"     // sent to another satellite
)

// Status is how a task ended.
type Status string

// Every task has exactly one status in the results.
const (
	OnTime  Status = "on_time"
	Late    Status = "late" // finished after its deadline, or unfinished with its deadline past
	Failed  Status = "failed"
	Pending Status = "pending" // unfinished when the run ended, with its deadline still ahead
)

// FirstInjectedID is the id of the first injected task. Workloads count from 1.
const FirstInjectedID uint64 = 1_000_000_001

// Task is one row of tasks.csv.
type Task struct {
	ID           uint64   `json:"id"`
	Source       string   `json:"source"`
	Destination  string   `json:"destination"`
	Decision     Decision `json:"decision"`
	SizeBytes    int64    `json:"size_bytes"` // as sent, so with payload_scale applied
	Hops         int      `json:"hops"`
	Created      Time     `json:"created_s"`
	Transfer     Time     `json:"transfer_s"` // from the sender's first byte to the receiver's last
	ComputeStart Time     `json:"compute_start_s"`
	Finished     Time     `json:"finished_s"` // processing ended, or the payload reached a station
	Deadline     Time     `json:"deadline_s"` // a point in time, like created_s
	Status       Status   `json:"status"`

	PredictedTransfer Time   `json:"predicted_transfer_s"`
	Workload          string `json:"workload"` // "inject" for an injected task
	Compute           Time   `json:"compute_s"`
	Sunlit            bool   `json:"sunlit"`      // processing on a satellite began in sunlight
	Delivered         Time   `json:"delivered_s"` // a peer's result was back at the source
	Retries           int    `json:"retries"`
	Note              string `json:"note"` // why it failed, or that its transfer was slow
}

// Settle sets the status of a task that has not failed, as it stands at now.
func (t *Task) Settle(now time.Duration) {
	switch {
	case t.Status == Failed:
	case t.Finished.Known && t.Finished.Value <= t.Deadline.Value:
		t.Status = OnTime
	case t.Finished.Known || now > t.Deadline.Value:
		t.Status = Late
	default:
		t.Status = Pending
	}
}

// Step is a stage in a task's life.
type Step uint8

// The steps, with the node that reports each.
const (
	StepCreated   Step = iota + 1 // the host, as it hands the task to its source
	StepDecided                   // the source; again if it chooses another destination
	StepSending                   // the source, at the first byte to this destination
	StepResumed                   // the source, after a broken connection
	StepReceived                  // the destination, at the last byte, once the payload is checked
	StepComputing                 // the satellite that processes it
	StepFinished                  // that satellite, or the station that received it
	StepDelivered                 // the source, when a peer's result is back
	StepFailed                    // whoever gives the task up
	StepDropped                   // the source, when a connection ends that lost packets on the way
)

// TaskEvent is one step of one task in an emulated run. Events from different
// nodes may reach the coordinator in any order.
type TaskEvent struct {
	ID   uint64
	Step Step
	Node string // where it happened
	At   time.Duration

	Workload  string        // StepCreated
	SizeBytes int64         // StepCreated
	Deadline  time.Duration // StepCreated

	Decision    Decision // StepDecided
	Destination string   // StepDecided, StepSending
	Sunlit      bool     // StepComputing
	Note        string   // StepFailed
}

// Failure returns the step that gives the task up at the same place and time.
func (e TaskEvent) Failure(cause error) TaskEvent {
	return TaskEvent{ID: e.ID, Step: StepFailed, Node: e.Node, At: e.At, Note: cause.Error()}
}
