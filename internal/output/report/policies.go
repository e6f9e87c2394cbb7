package report

import (
	"fmt"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot/plotter"

	"github.com/phoenix-testbed/testbed/internal/output/results"
)

// policyFigures compares the runs of one setup.
func (s *study) policyFigures(runs []*run) []*figure {
	return []*figure{
		s.peakDoD(runs), processed(runs), s.completion(runs), s.life(runs), s.dodOverTime(runs), decided(runs), outcomes(runs),
	}
}

// pen keeps a built-in policy's colour the same in every report.
func (s *study) pen(series string) pen {
	if i := slices.Index(paperOrder, series); i >= 0 {
		return pen(i)
	}
	// Other series take, in order, the pens that no built-in policy of this report has.
	others := slices.DeleteFunc(slices.Clone(s.series), func(name string) bool { return slices.Contains(paperOrder, name) })
	free := slices.Index(others, series)
	for taken, name := range paperOrder {
		if taken <= free && slices.Contains(s.series, name) {
			free++
		}
	}
	return pen(free)
}

// legend includes the run's doubt, since a figure may be used without the page.
func (r *run) legend() string { return r.legendWith(r.doubt()) }

func (r *run) legendWith(doubt string) string {
	if doubt != "" {
		return shorten(r.series, 30) + " (" + doubt + ")"
	}
	return shorten(r.series, 30)
}

// taskDoubt is doubt for a figure of tasks, which many pending ones distort.
func (r *run) taskDoubt() string {
	switch doubt := r.doubt(); {
	case !r.Tasks.TooShort:
		return doubt
	case doubt != "":
		return doubt + ", too short"
	}
	return "too short"
}

// doubt says why the numbers of a run may mislead, or is empty.
func (r *run) doubt() string {
	switch {
	case !r.Fidelity.OK:
		return "not faithful"
	case r.State != results.Complete:
		return "partial"
	}
	return ""
}

// cdf returns the steps of the distribution of one value of each satellite.
// Infinite values count, but lie beyond the last step.
func cdf(satellites []results.Satellite, value func(results.Satellite) float64) plotter.XYs {
	values := make([]float64, len(satellites))
	for i, satellite := range satellites {
		values[i] = value(satellite)
	}
	slices.Sort(values)
	finite := slices.Index(append(values, math.Inf(1)), math.Inf(1))
	if finite == 0 {
		return nil
	}
	points := plotter.XYs{{X: values[0]}}
	for i, x := range values[:finite] {
		point, drawn := plotter.XY{X: x, Y: 100 * float64(i+1) / float64(len(values))}, points[len(points)-1]
		if i+1 == finite || values[i+1] > x && (point.Y-drawn.Y >= 0.2 || values[i+1] > drawn.X*1.01) {
			points = append(points, point)
		}
	}
	return points
}

func shortRunNote(runs []*run) string {
	if slices.ContainsFunc(runs, func(r *run) bool { return !r.CoversOrbit() }) {
		return " " + orbitNote
	}
	return ""
}

func (s *study) peakDoD(runs []*run) *figure {
	f := newFigure("dod-cdf", "Peak depth of discharge", "Each satellite's deepest discharge. Further left is better."+shortRunNote(runs),
		"Peak DoD (%)", "Satellites (%)")
	for _, r := range runs {
		f.line(r.legend(), cdf(r.satellites, func(s results.Satellite) float64 { return s.PeakDoDPct }), s.pen(r.series).line(), plotter.PostStep)
	}
	fromZero(&f.plot.X)
	percent(&f.plot.Y)
	return f
}

// life leaves out short runs, whose peaks would promise too long a life.
func (s *study) life(runs []*run) *figure {
	f := newFigure("life-cdf", "Estimated battery life",
		"At one cycle to the peak DoD in each orbit. A curve ends below 100 % where some batteries are never discharged.",
		"Battery life (years)", "Satellites (%)")
	for _, r := range runs {
		if r.CoversOrbit() {
			f.line(r.legend(), cdf(r.satellites, func(s results.Satellite) float64 { return max(s.LifeYears, 1e-4) }), s.pen(r.series).line(), plotter.PostStep)
		}
	}
	logarithmic(&f.plot.X)
	percent(&f.plot.Y)
	return f
}

func (s *study) completion(runs []*run) *figure {
	f := newFigure("completion-cdf", "Task completion time",
		"From capture to the end of processing, or to arrival at a station. Tasks that failed or never finished keep a curve below 100 %.",
		"Completion time (s)", "Tasks created (%)")
	deadlineS := 0.0
	for _, r := range runs {
		if len(r.completion) > 0 {
			deadlineS = r.deadlineS
			f.line(r.legendWith(r.taskDoubt()), append(plotter.XYs{{X: r.completion[0].X}}, r.completion...), s.pen(r.series).line(), plotter.PostStep)
		}
	}
	if deadlineS > 0 && !slices.ContainsFunc(runs, func(r *run) bool { return r.Tasks.Created > 0 && r.deadlineS != deadlineS }) {
		f.line("deadline", plotter.XYs{{X: deadlineS}, {X: deadlineS, Y: 100}}, referenceLine, plotter.NoStep)
	}
	logarithmic(&f.plot.X)
	percent(&f.plot.Y)
	return f
}

func (s *study) dodOverTime(runs []*run) *figure {
	longestS := 0.0
	for _, r := range runs {
		longestS = max(longestS, r.TimeS)
	}
	xLabel, unitS := timeUnit(longestS)
	f := newFigure("dod-time", "Depth of discharge over time",
		"Thick lines are the mean over all satellites, and thin lines the deepest at that moment.", xLabel, "DoD (%)")
	for _, r := range runs {
		if len(r.meanDoD) < 2 {
			continue
		}
		style := s.pen(r.series).line()
		f.line(r.legend(), inUnit(r.meanDoD, unitS), style, plotter.NoStep)
		style.Width, style.Dashes = 0.5, nil
		f.line("", inUnit(r.deepestDoD, unitS), style, plotter.NoStep)
	}
	f.plot.X.Min = 0
	fromZero(&f.plot.Y)
	return f
}

// segment is one part of a stacked bar.
type segment struct {
	label string
	fill  color.RGBA
	count func(*run) int
}

func processed(runs []*run) *figure {
	return stacked("processed", "Where tasks were processed", "Processing in eclipse is what drains a battery. A task counts by the light at its start.", runs,
		segment{"ground", green, func(r *run) int { return r.Processed.Ground.Count }},
		segment{"in sunlight", orange, func(r *run) int { return r.Processed.Sunlit.Count }},
		segment{"in eclipse", blue, func(r *run) int { return r.Processed.Eclipse.Count }},
		segment{"not processed", grey, func(r *run) int { return r.Processed.Unprocessed.Count }})
}

func decided(runs []*run) *figure {
	return stacked("decisions", "Scheduling decisions", "Sent to a station, run at once, held for sunlight, or sent to another satellite.", runs,
		segment{"ground", green, func(r *run) int { return r.Decisions.Ground.Count }},
		segment{"local", orange, func(r *run) int { return r.Decisions.Local.Count }},
		segment{"deferred", skyBlue, func(r *run) int { return r.Decisions.Deferred.Count }},
		segment{"peer", pink, func(r *run) int { return r.Decisions.Peer.Count }},
		segment{"undecided", grey, func(r *run) int { return r.Decisions.Undecided.Count }})
}

func outcomes(runs []*run) *figure {
	return stacked("deadlines", "Deadlines", "A pending task was unfinished at the end, with its deadline still ahead, and may yet miss it.", runs,
		segment{"on time", green, func(r *run) int { return r.Tasks.OnTime }},
		segment{"late", orange, func(r *run) int { return r.Tasks.Late }},
		segment{"failed", red, func(r *run) int { return r.Tasks.Failed }},
		segment{"pending", grey, func(r *run) int { return r.Tasks.Pending }})
}

// stacked draws one horizontal bar a run, the first on top.
func stacked(name, title, caption string, runs []*run, segments ...segment) *figure {
	f := newFigure(name, title, caption, "Tasks created (%)", "")
	half := min(0.35, 0.15*float64(len(runs)))
	var labels []string
	for _, r := range slices.Backward(runs) {
		y, x := float64(len(labels)), 0.0
		label := shorten(r.series, 22)
		if doubt := r.taskDoubt(); doubt != "" {
			label += "\n(" + doubt + ")"
		}
		labels = append(labels, label)
		for _, p := range segments {
			if p.count(r) > 0 {
				pct := 100 * float64(p.count(r)) / float64(r.Tasks.Created)
				f.plot.Add(bar{x0: x, x1: x + pct, y0: y - half, y1: y + half, fill: p.fill, inside: fmt.Sprintf("%.1f", pct)})
				f.series++
				x += pct
			}
		}
	}
	for _, p := range segments {
		f.legend = append(f.legend, legendEntry{p.label, bar{fill: p.fill}})
	}
	percent(&f.plot.X)
	categories(&f.plot.Y, labels)
	return f
}
