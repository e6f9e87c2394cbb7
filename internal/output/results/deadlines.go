package results

import (
	"fmt"
	"math"
	"strings"
	"time"
)

const (
	// maxPendingPct is the share of open outcomes up to which missed_pct stands for a policy.
	maxPendingPct = 10
	// Only the tasks of the last deadline's span can be pending, so a steady
	// workload stays below maxPendingPct in a run of this many.
	enoughDeadlines = 12
)

// judge fills in what follows from the counts.
func (t *Tasks) judge() {
	t.PendingPct = round(100*float64(t.Pending)/float64(max(t.Created, 1)), 3)
	t.TooShort = t.TooShort || t.PendingPct > maxPendingPct
}

// enoughDurationS returns a duration that leaves few tasks pending, given the
// longest time that a pending one was allowed.
func enoughDurationS(allowed time.Duration, ranS float64) float64 {
	enoughS := enoughDeadlines * allowed.Round(10*time.Millisecond).Seconds()
	if enoughS <= ranS { // the tasks came in a burst at the end
		enoughS = 2 * ranS
	}
	return roundUpS(enoughS)
}

// roundUpS returns a duration that is easy to type.
func roundUpS(valueS float64) float64 {
	unitS := 1.0
	if valueS > 3600 {
		unitS = 3600
	} else if valueS > 60 {
		unitS = 60
	}
	return unitS * math.Ceil(valueS/unitS)
}

// DurationFlag returns the flag for a run of at least so many seconds.
func DurationFlag(valueS float64) string {
	text := (time.Duration(roundUpS(valueS)) * time.Second).String()
	return "--duration " + strings.Replace(strings.Replace(text, "m0s", "m", 1), "h0m", "h", 1)
}

// Missed returns the percentage of tasks that were late or failed, without its
// sign. For a run that is too short it is the range that the pending ones leave open.
func (t Tasks) Missed() string {
	switch {
	case t.TooShort:
		return fmt.Sprintf("%.0f to %.0f", math.Floor(t.MissedPct), min(math.Ceil(t.MissedPct+t.PendingPct), 100))
	case t.Late+t.Failed > 0 && t.MissedPct < 0.005:
		return "<0.01"
	}
	return fmt.Sprintf("%.2f", t.MissedPct)
}

// Caveat returns what to say beside the figures of a run that was too short, and else "".
func (s Summary) Caveat() string {
	t, remedy := s.Tasks, "use "+DurationFlag(s.Tasks.EnoughDurationS)
	switch {
	case !t.TooShort:
		return ""
	case t.EnoughDurationS == 0: // in a summary from before that field
		remedy = "run it for longer"
	case t.EnoughDurationS <= s.Scenario.DurationS: // it was stopped early
		remedy = "let it run for " + FormatSeconds(t.EnoughDurationS)
	}
	return fmt.Sprintf("%s of the tasks are still pending, so %s %% miss their deadline; %s", Share{t.Pending, t.PendingPct}, t.Missed(), remedy)
}

func (f *facts) deadlines(s Summary) {
	t := s.Tasks
	switch {
	case t.TooShort:
		f.add("Deadlines", "too short to judge: %s", s.Caveat())
	case t.Pending > 0:
		f.add("Deadlines", "%s %% missed, and %s still pending", t.Missed(), Share{t.Pending, t.PendingPct})
	default:
		f.add("Deadlines", "%s %% missed", t.Missed())
	}
}
