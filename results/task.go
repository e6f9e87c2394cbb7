package results

import "github.com/phoenix-testbed/testbed/internal/record"

// Task is one row of tasks.csv. As JSON it has that file's column names.
// Its fields are:
//
//	ID                uint64   // from 1 for workloads, and from 1000000001 for injected tasks
//	Source            string   // the satellite that made it
//	Destination       string   // the node chosen for it
//	Decision          Decision
//	SizeBytes         int64    // as sent, so with payload_scale applied
//	Hops              int      // links from source to destination
//	Created           Time
//	Transfer          Time     // from the sender's first byte to the receiver's last
//	ComputeStart      Time     // when a satellite began to process it
//	Finished          Time     // when processing ended, or the payload reached a station
//	Deadline          Time     // a point in time, like Created
//	Status            Status
//	PredictedTransfer Time     // in an emulated run, the model's time for the same transfer
//	Workload          string   // its name, or "inject"
//	Compute           Time     // how long processing took
//	Sunlit            bool     // processing on a satellite began in sunlight
//	Delivered         Time     // when a peer's result was back at the source
//	Retries           int
//	Note              string   // why it failed, or that its transfer was slow
type Task = record.Task

// Time is a time or a duration of a [Task] that may not be known. It prints as
// seconds, or as "" if it is not known. Its fields are:
//
//	Value time.Duration // means nothing unless Known
//	Known bool
type Time = record.Time

// Decision is a string that says where and when the scheduler chose to process
// a task. It is empty for a task that was never decided.
type Decision = record.Decision

// The decisions.
const (
	Ground   Decision = record.Ground   // "ground": sent to a station
	Local    Decision = record.Local    // "local": on its source, at once
	Deferred Decision = record.Deferred // "deferred": on its source, after waiting for sunlight
	Peer     Decision = record.Peer     // "peer": sent to another satellite
)

// Status is a string that says how a task ended.
type Status = record.Status

// Every task has exactly one status.
const (
	OnTime  Status = record.OnTime  // "on_time"
	Late    Status = record.Late    // "late": finished after its deadline, or unfinished with its deadline past
	Failed  Status = record.Failed  // "failed"
	Pending Status = record.Pending // "pending": unfinished when the run ended, with its deadline still ahead
)
