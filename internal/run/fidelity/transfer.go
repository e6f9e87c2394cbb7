package fidelity

import (
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

const (
	// A transfer is slow beyond this multiple of its prediction, plus the slack.
	slowFactor = 1.5
	slowSlack  = 50 * time.Millisecond
	// harmfulStall is a link's buffer. What piles up in a longer stall overflows
	// it, so the loss that follows is the host's, and costs more than the stall did.
	harmfulStall = 100 * time.Millisecond
)

// SlowTransfer returns a note for a task whose transfer took far longer than
// predicted, and "" for any other.
func SlowTransfer(task record.Task) string {
	took, predicted := task.Transfer.Value, task.PredictedTransfer.Value
	if !task.Transfer.Known || predicted <= 0 || float64(took-slowSlack) <= slowFactor*float64(predicted) {
		return ""
	}
	return fmt.Sprintf("slow transfer: %.1f times the prediction", float64(took)/float64(predicted))
}

// Circumstances is what a transfer met. Times are scenario time.
type Circumstances struct {
	// Declared is something in the scenario that slows a transfer and that the
	// prediction leaves out, such as loss or a link that went down; or "".
	Declared string
	// OtherTraffic is for how long other packets kept the busiest link of its path busy.
	OtherTraffic time.Duration
	Dropped      bool          // its sender found that some of its packets were lost
	Stalled      time.Duration // for so long, in all, a host stood still
	LongestStall time.Duration
}

// Blame says why a slow transfer was slow, and returns a flaw if that was the
// host. The host is to blame if it stood still, or if the network gave no cause.
func Blame(task record.Task, met Circumstances) (cause string, flaw *record.Flaw) {
	extra := task.Transfer.Value - task.PredictedTransfer.Value
	stalled := fmt.Sprintf("the host stood still for %.0f ms", record.Milliseconds(met.Stalled))
	switch {
	case 2*met.Stalled >= extra:
		cause = stalled
	case met.Declared != "":
		return met.Declared, nil
	case task.Retries > 0 && met.LongestStall < harmfulStall:
		return "its connection broke", nil
	case met.LongestStall >= harmfulStall:
		cause = stalled
	// A flow that loses packets to another is slow for much longer than they share a link.
	case 10*met.OtherTraffic >= extra:
		return "it shared a link with other traffic", nil
	case met.Dropped:
		return "a link's buffer overflowed", nil
	default:
		cause = "nothing in the network explains it"
	}
	return cause, &record.Flaw{
		Cause: fmt.Sprintf("the host stretched the transfer of task %d from %.3g s to %.3g s: %s",
			task.ID, task.PredictedTransfer.Value.Seconds(), task.Transfer.Value.Seconds(), cause),
		Advice: "keep other work off the host, or raise dilation; with tuned_tcp: false, a pause of a few milliseconds is enough",
	}
}
