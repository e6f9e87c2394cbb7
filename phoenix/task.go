// Package phoenix holds the scheduler of "In-Orbit Processing or Not?
// Sunlight-Aware Task Scheduling for Energy-Efficient Space Edge Computing
// Networks" (Liu et al.), and the interface through which any scheduling
// policy runs in the simulator and in the emulator alike. It does no I/O.
//
// A point in time is a time.Duration since the start of the scenario. It is
// negative during a warm-up.
package phoenix

import (
	"math"
	"time"
)

// Never is a time later than any other. It leaves room to add durations.
const Never = time.Duration(math.MaxInt64 / 2)

// Node identifies a satellite. Satellites count from 0, plane by plane.
type Node int32

const (
	// Ground stands for whichever station the satellite is linked with.
	Ground Node = -1
	// Nobody fills the unused places in a list of neighbours.
	Nobody Node = -2
)

// Task is one image to be processed.
type Task struct {
	ID        uint64
	Source    Node          // src
	SizeBytes int64         // z
	Created   time.Duration // T_arv
	Compute   time.Duration // T_cp, on a satellite
	Deadline  time.Duration // T_ddl, a point in time
}

// SendTime returns how long the task's payload takes at a rate in bit/s.
func (t Task) SendTime(rateBps int64) time.Duration {
	return sendTime(t.SizeBytes, rateBps)
}

func sendTime(sizeBytes, rateBps int64) time.Duration {
	if rateBps <= 0 {
		return Never / 4
	}
	return time.Duration(min(float64(sizeBytes)*8/float64(rateBps)*float64(time.Second), float64(Never/4)))
}
