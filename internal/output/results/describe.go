package results

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"
)

// Fact is one line of the readable summary.
type Fact struct{ Topic, Text string }

// Describe writes the summary for a person to read.
func Describe(w io.Writer, s Summary) error {
	var text strings.Builder
	fmt.Fprintf(&text, "%s: %s\n", s.Scenario.Name, s.Outcome())
	previous := ""
	for _, fact := range s.Facts() {
		topic := fact.Topic
		if topic == previous {
			topic = ""
		}
		previous = fact.Topic
		fmt.Fprintf(&text, "  %-11s %s\n", topic, fact.Text)
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// Outcome says how far the run got.
func (s Summary) Outcome() string {
	reached, whole := FormatSeconds(s.TimeS), FormatSeconds(s.Scenario.DurationS)
	switch s.State {
	case Complete:
		return fmt.Sprintf("complete, %s %s", reached, s.Run.Mode)
	case Running:
		return fmt.Sprintf("not finished, at %s of %s", reached, whole)
	}
	return fmt.Sprintf("%s at %s of %s", s.State, reached, whole)
}

// facts collects the lines of a summary.
type facts []Fact

func (f *facts) add(topic, format string, args ...any) {
	*f = append(*f, Fact{topic, fmt.Sprintf(format, args...)})
}

// Facts returns the lines of the readable summary.
func (s Summary) Facts() []Fact {
	var f facts
	f.setup(s)
	f.tasks(s)
	f.batteries(s)
	f.fidelity(s)
	return f
}

func (f *facts) setup(s Summary) {
	sc, run := s.Scenario, s.Run
	f.add("Scenario", "%s, %s, scheduler %s, from %s", count(sc.Satellites, "satellite"), count(sc.Stations, "station"),
		sc.Scheduler, sc.Start.UTC().Format("2006-01-02 15:04 UTC"))
	if run.Runtime != "" {
		tcp := run.CongestionControl
		if run.TunedTCP {
			tcp += " (tuned)"
		}
		f.add("Network", "%s runtime on %s, %s delay, TCP %s, ready in %.1f s",
			run.Runtime, count(max(len(run.Hosts), 1), "host"), run.DelayBackend, tcp, s.SetupS)
	}
	if run.Mode == Emulated && sc.Dilation > 1 {
		f.add("Scale", "dilation %g: it ran that many times slower than real time; results are in scenario time", sc.Dilation)
	} else if run.Mode == Emulated {
		f.add("Scale", "dilation 1: real time")
	}
	if sc.PayloadScale < 1 {
		f.add("Scale", "payload scale %g: sizes and link rates are both multiplied by it", sc.PayloadScale)
	} else {
		f.add("Scale", "payload scale 1: full sizes and link rates")
	}
}

func (f *facts) tasks(s Summary) {
	t, d, p := s.Tasks, s.Decisions, s.Processed
	if t.Created == 0 {
		f.add("Tasks", "none")
		return
	}
	f.add("Tasks", "%d created: %d on time, %d late, %d failed, %d pending", t.Created, t.OnTime, t.Late, t.Failed, t.Pending)
	f.deadlines(s)
	f.add("Decisions", "%s ground, %s local, %s deferred, %s peer%s", d.Ground, d.Local, d.Deferred, d.Peer, rest(d.Undecided, "undecided"))
	f.add("Processed", "%s on the ground, %s in sunlight, %s in eclipse%s", p.Ground, p.Sunlit, p.Eclipse, rest(p.Unprocessed, "not processed"))
	f.spread("Completion", s.Completion, "finished task")
	f.spread("Transfer", s.Transfer, "transfer")
	if e := s.Prediction; e != nil {
		f.add("Prediction", "%s, over %s", e, count(e.Count, "transfer"))
		if e.MaxRatio > 0 {
			f.add("Prediction", "no transfer took more than %.2f times its prediction", math.Ceil(100*e.MaxRatio)/100)
		}
	}
}

// String gives the tail of the error beside its median.
func (p Prediction) String() string {
	text := fmt.Sprintf("median error %.1f %%, 95th percentile %.1f %%", p.MedianErrorPct, p.P95ErrorPct)
	if p.MaxRatio > 0 {
		text += fmt.Sprintf(", worst %.1f %%", p.MaxErrorPct)
	}
	return text
}

func (f *facts) spread(topic string, s *Spread, of string) {
	if s != nil {
		f.add(topic, "median %s, 95th percentile %s, longest %s, over %s",
			FormatSeconds(s.MedianS), FormatSeconds(s.P95S), FormatSeconds(s.MaxS), count(s.Count, of))
	}
}

func (f *facts) batteries(s Summary) {
	if s.DoD.Satellites == 0 {
		f.add("Batteries", "no satellite reported")
		return
	}
	f.add("Batteries", "mean peak DoD %.1f %%, deepest %.1f %%; in sunlight %.1f %% of the time", s.DoD.MeanPeakPct, s.DoD.MaxPct, 100*s.Sunlit.Mean)
	if s.DoD.Satellites < s.Scenario.Satellites {
		f.add("Batteries", "only %d of %d satellites reported", s.DoD.Satellites, s.Scenario.Satellites)
	}
	if s.DoD.Emptied > 0 {
		f.add("Batteries", "%s ran empty, for %s in all", count(s.DoD.Emptied, "satellite"), FormatSeconds(s.DoD.EmptyS))
	}
	if s.CoversOrbit() {
		f.add("Batteries", "life: median %s, shortest %s", formatYears(s.Life.MedianYears), formatYears(s.Life.MinYears))
	} else {
		f.add("Batteries", "the run is shorter than an orbit (%s), so most did not reach their true peak", FormatSeconds(s.Scenario.PeriodS))
	}
}

// CoversOrbit reports whether the run was long enough to see every satellite's deepest discharge.
func (s Summary) CoversOrbit() bool { return s.TimeS >= s.Scenario.PeriodS }

func (f *facts) fidelity(s Summary) {
	v := s.Fidelity
	switch {
	case !v.OK:
		f.add("Fidelity", "NOT FAITHFUL: do not rely on these numbers")
	case s.Run.Mode == Simulated:
		f.add("Fidelity", "ok: a flow-level model, which does not depend on this host's speed")
	default:
		f.add("Fidelity", "ok: the host kept up with the model")
	}
	for _, flaw := range v.Flaws {
		f.add("Fidelity", "- %s", flaw.Cause)
		if flaw.Advice != "" {
			f.add("Fidelity", "  %s", flaw.Advice)
		}
	}
	if s.Run.Mode != Emulated || s.TimeS == 0 {
		return
	}
	f.add("Measured", "%s, %s that the model did not ask for", count(v.SlotOverruns, "slot overrun"), count(int(v.UnaskedDrops), "drop"))
	if v.CPUMeanPct > 0 {
		f.add("Measured", "CPU %.0f %% busy, and saturated for %.0f %% of the run", v.CPUMeanPct, v.CPUSaturatedPct)
	}
	if v.DelayedPackets > 0 {
		f.add("Measured", "delay queue late by %.2f ms in the mean, %.2f ms at the 99th percentile", v.QueueLateMeanMs, v.QueueLateP99Ms)
	}
	if v.Probes > v.ProbesLost {
		f.add("Measured", "%s, %d lost, %.1f %% off the model in the median", count(v.Probes, "probe"), v.ProbesLost, v.ProbeErrorPct)
	}
	if len(s.Run.Hosts) > 1 {
		f.add("Measured", "clocks differ by up to %.2f ms, known to within %.2f ms", v.ClockOffsetMaxMs, v.ClockDoubtMaxMs)
	}
}

// String returns the percentage. It never rounds some tasks to none or to all.
func (s Share) String() string {
	switch {
	case s.Count > 0 && s.Pct < 0.05:
		return "<0.1 %"
	case s.Pct >= 99.95 && s.Pct < 100:
		return ">99.9 %"
	}
	return fmt.Sprintf("%.1f %%", s.Pct)
}

func rest(share Share, name string) string {
	if share.Count == 0 {
		return ""
	}
	return fmt.Sprintf(", %s %s", share, name)
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// FormatSeconds writes a duration for a person: 0.412 s, 51.3 s, 5m, 1h35m39s.
func FormatSeconds(value float64) string {
	if value < 120 {
		digits, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
		return strconv.FormatFloat(digits, 'f', -1, 64) + " s"
	}
	text := (time.Duration(value+0.5) * time.Second).String()
	return strings.Replace(strings.Replace(text, "m0s", "m", 1), "h0m", "h", 1)
}

func formatYears(years *float64) string {
	if years == nil {
		return "not limited by cycling"
	}
	return fmt.Sprintf("%.2f years", *years)
}
