package results

import (
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// tally computes the task metrics from a stream of rows.
type tally struct {
	tasks      Tasks
	decisions  Decisions
	processed  Processed
	completion Histogram
	transfer   Histogram
	errorPct   Histogram
	maxRatio   float64       // of measured to predicted transfer time
	allowed    time.Duration // the most that a pending task had
	firstDue   time.Duration // the earliest deadline
}

// CompletionS returns the seconds from a task's creation to its end, if it got there.
func CompletionS(task record.Task) (float64, bool) {
	finished := task.Status != record.Failed && task.Finished.Known && task.Created.Known
	return seconds(task.Finished.Value) - seconds(task.Created.Value), finished
}

func (t *tally) add(task record.Task) {
	if t.tasks.Created++; t.tasks.Created == 1 || task.Deadline.Value < t.firstDue {
		t.firstDue = task.Deadline.Value
	}
	switch task.Status {
	case record.OnTime:
		t.tasks.OnTime++
	case record.Late:
		t.tasks.Late++
	case record.Failed:
		t.tasks.Failed++
	case record.Pending:
		t.tasks.Pending++
		t.allowed = max(t.allowed, task.Deadline.Value-task.Created.Value)
	}
	t.decision(task).Count++
	t.place(task).Count++

	if took, ok := CompletionS(task); ok {
		t.completion.Add(took)
	}
	if !task.Transfer.Known {
		return
	}
	measured := seconds(task.Transfer.Value)
	t.transfer.Add(measured)
	if task.PredictedTransfer.Known && measured > 0 {
		predicted := seconds(task.PredictedTransfer.Value)
		t.errorPct.Add(100 * math.Abs(predicted-measured) / measured)
		if predicted > 0 {
			t.maxRatio = max(t.maxRatio, measured/predicted)
		}
	}
}

func (t *tally) decision(task record.Task) *Share {
	switch task.Decision {
	case record.Ground:
		return &t.decisions.Ground
	case record.Local:
		return &t.decisions.Local
	case record.Deferred:
		return &t.decisions.Deferred
	case record.Peer:
		return &t.decisions.Peer
	}
	return &t.decisions.Undecided
}

func (t *tally) place(task record.Task) *Share {
	onGround := task.Decision == record.Ground
	switch {
	case task.Status == record.Failed:
	case onGround && task.Finished.Known:
		return &t.processed.Ground
	case onGround || !task.ComputeStart.Known:
	case task.Sunlit:
		return &t.processed.Sunlit
	default:
		return &t.processed.Eclipse
	}
	return &t.processed.Unprocessed
}

// fill needs the summary's TimeS.
func (t *tally) fill(s *Summary) {
	pct := func(count int) float64 { return round(100*float64(count)/float64(max(t.tasks.Created, 1)), 3) }
	s.Tasks, s.Decisions, s.Processed = t.tasks, t.decisions, t.processed
	s.Tasks.MissedPct = pct(t.tasks.Late + t.tasks.Failed)
	s.Tasks.TooShort = t.tasks.Pending > 0 && s.TimeS <= seconds(t.firstDue) // no task could be late yet
	if s.Tasks.judge(); s.Tasks.TooShort {
		s.Tasks.EnoughDurationS = enoughDurationS(t.allowed, s.TimeS)
	}
	d, p := &s.Decisions, &s.Processed
	for _, share := range []*Share{
		&d.Ground, &d.Local, &d.Deferred, &d.Peer, &d.Undecided,
		&p.Ground, &p.Sunlit, &p.Eclipse, &p.Unprocessed,
	} {
		share.Pct = pct(share.Count)
	}
	s.Completion, s.Transfer, s.Prediction = t.completion.spread(), t.transfer.spread(), nil
	if t.errorPct.count > 0 {
		s.Prediction = &Prediction{
			Count: t.errorPct.count, MedianErrorPct: t.errorPct.percentile(50), P95ErrorPct: t.errorPct.percentile(95),
			MaxErrorPct: round(t.errorPct.max, 6), MaxRatio: round(t.maxRatio, 6),
		}
	}
}
