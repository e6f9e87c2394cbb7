package fidelity

import (
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// A transfer is slow beyond this multiple of its prediction, plus the slack.
const (
	slowFactor = 1.5
	slowSlack  = 50 * time.Millisecond
)

// SlowTransfer returns a note for a task whose transfer took far longer than
// predicted with no retry to show for it, and "" for any other.
//
// One stall of the host can make cubic leave slow start early, which slows that
// transfer severalfold and is too brief to show in the verdict. Loss, jitter
// and the user's own traffic look the same, so this is no flaw of the run.
func SlowTransfer(task record.Task) string {
	took, predicted := task.Transfer.Value, task.PredictedTransfer.Value
	if !task.Transfer.Known || predicted <= 0 || task.Retries > 0 || float64(took-slowSlack) <= slowFactor*float64(predicted) {
		return ""
	}
	return fmt.Sprintf("slow transfer: %.1f times the prediction", float64(took)/float64(predicted))
}
