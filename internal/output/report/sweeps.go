package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"

	"github.com/phoenix-testbed/testbed/internal/output/results"
)

// metric is one number of a run, for a table or a bar.
type metric struct {
	name, title, axis, caption string
	decimals                   int
	value                      func(*run) (float64, bool)
}

var (
	meanPeakDoD = metric{"dod", "Average DoD", "Mean peak DoD (%)", "The mean over satellites of each one's deepest discharge.", 1,
		func(r *run) (float64, bool) { return r.DoD.MeanPeakPct, r.DoD.Satellites > 0 }}
	medianLife = metric{"life", "Battery life", "Median battery life (years)", "Of the median satellite, at one cycle to its peak DoD in each orbit.", 2,
		func(r *run) (float64, bool) {
			if r.Life.MedianYears == nil || !r.CoversOrbit() {
				return 0, false
			}
			return *r.Life.MedianYears, true
		}}
	missed = metric{"missed", "Missed deadlines", "Late or failed tasks (%)", "Of all tasks created. Those still pending at the end may add to it.", 2,
		func(r *run) (float64, bool) { return r.Tasks.MissedPct, r.Tasks.Created > 0 }}
	pending = metric{"pending", "Pending tasks", "Tasks pending at the end (%)", "", 1,
		func(r *run) (float64, bool) { return r.Tasks.PendingPct, r.Tasks.Created > 0 }}

	metrics = []metric{meanPeakDoD, medianLife, missed}
)

const (
	doubtNote = "* partial or not faithful"
	rangeNote = "A range marks a run that is too short to judge: its pending tasks may yet miss."
	orbitNote = "A run shorter than an orbit does not see most satellites at their deepest."
)

// unsettled reports whether a run was too short to settle the metric.
func (m metric) unsettled(r *run) bool { return m.name == missed.name && r.Tasks.TooShort }

// text never rounds a small value to zero, and marks one that is in doubt with *.
func (m metric) text(r *run) string {
	value, ok := m.value(r)
	if !ok {
		return "–"
	}
	text := fmt.Sprintf("%.*f", m.decimals, value)
	if value > 0 && strings.Trim(text, "0.") == "" {
		text = "<" + text[:len(text)-1] + "1"
	}
	if m.unsettled(r) {
		text = r.Tasks.Missed()
	}
	if r.doubt() != "" {
		text += "*"
	}
	return text
}

// sweepFigure draws a group of bars for each step of a sweep, and a bar for each policy.
func (s *study) sweepFigure(w sweep, m metric) *figure {
	name := s.dimensions[w.dimension].name
	f := newFigure(m.name+"-by-"+name, m.title+" by "+name, m.caption, strings.ToUpper(name[:1])+name[1:], m.axis)
	var runs []*run
	for _, one := range w.setups {
		runs = append(runs, one.runs...)
	}
	series := slices.DeleteFunc(slices.Clone(s.series), func(name string) bool {
		return !slices.ContainsFunc(runs, func(r *run) bool { return r.series == name })
	})
	width := 0.8 / float64(max(len(series), 2))
	var labels []string
	var widest vg.Length
	for step, one := range w.setups {
		labels = append(labels, shorten(one.values[w.dimension], 28))
		widest = max(widest, textStyle(9).Width(labels[step]))
		for _, r := range one.runs {
			if value, ok := m.value(r); ok {
				x := float64(step) + (float64(slices.Index(series, r.series))-float64(len(series))/2)*width
				top := bar{x0: x, x1: x + 0.92*width, y1: value, fill: s.pen(r.series).color()}
				if m.unsettled(r) {
					f.plot.Add(top)
					top.y0, top.y1, top.fill = value, value+r.Tasks.PendingPct, pale(top.fill)
				}
				top.above = m.text(r)
				f.plot.Add(top)
				f.series++
			}
		}
	}
	for _, name := range series {
		f.legend = append(f.legend, legendEntry{shorten(name, 30), bar{fill: s.pen(name).color()}})
	}
	headroom := 1.18 // the values stand above the bars
	if slices.ContainsFunc(runs, m.unsettled) {
		f.legend, headroom = append(f.legend, legendEntry{"pale: still pending, in a run too short to judge", bar{fill: pale(palette[6])}}), 1.3
	}
	if slices.ContainsFunc(runs, func(r *run) bool { return r.doubt() != "" }) {
		f.plot.X.Label.Text += "   (" + doubtNote + ")"
	}
	if m.name == meanPeakDoD.name {
		f.caption += shortRunNote(runs)
	}
	f.width = max(f.width, 60+vg.Length(len(labels))*max(widest+6, 10*vg.Length(len(series))))
	f.plot.Y.Min, f.plot.Y.Max = 0, cmp.Or(max(f.plot.Y.Max, 0)*headroom, 1)
	categories(&f.plot.X, labels)
	return f
}

// sunlitFigures has one curve for all runs with the same sunlight, which policies and power do not change.
func (s *study) sunlitFigures() []*figure {
	sameSunlight := func(a, b *run) bool {
		return a.Scenario.Start.Equal(b.Scenario.Start) &&
			slices.EqualFunc(a.satellites, b.satellites, func(a, b results.Satellite) bool { return a.SunlitRatio == b.SunlitRatio })
	}
	var distinct []*run
	for _, alike := range groupBy(s.runs, sameSunlight) {
		if len(alike[0].satellites) > 0 {
			distinct = append(distinct, alike[0])
		}
	}
	if len(distinct) == 0 {
		return nil
	}
	dimensions := distinguish(distinct)
	var figures []*figure
	for chunk := range slices.Chunk(distinct, len(palette)) {
		f := newFigure("sunlit-cdf", "Sunlit ratio", "The share of the run that each satellite spent in sunlight.", "Sunlit ratio (%)", "Satellites (%)")
		for i, r := range chunk {
			name := label(dimensions, r)
			if slices.ContainsFunc(distinct, func(other *run) bool { return other != r && label(dimensions, other) == name }) {
				name += ", " + r.legend()
			} else if r.State != results.Complete {
				name += " (partial)"
			}
			f.line(shorten(name, 56), cdf(r.satellites, func(s results.Satellite) float64 { return 100 * s.SunlitRatio }), pen(i).line(), plotter.PostStep)
		}
		if shortRunNote(chunk) != "" {
			f.caption += " In a run shorter than an orbit, most are in sunlight or in eclipse throughout."
		}
		f.plot.X.Min, f.plot.X.Max = 10*float64(int(min(f.plot.X.Min, 55)/10)), 100
		percent(&f.plot.Y)
		figures = append(figures, f)
	}
	return figures
}

func (s *study) lifeModelFigure() *figure {
	f := newFigure("life-model", "The battery model", "Cycles = a · D^−b · exp(c · (1 − D)), with the scenario's power.life. This is an input, not a result.",
		"DoD (%)", "Cycles")
	var drawn []results.LifeModel
	for _, r := range s.runs {
		model := r.Scenario.Life
		if cycles := model.Cycles(5) + model.Cycles(100); slices.Contains(drawn, model) || !(cycles > 1 && cycles < 1e12) {
			continue
		}
		var points plotter.XYs
		for dodPct := 5.0; dodPct <= 100; dodPct++ {
			points = append(points, plotter.XY{X: dodPct, Y: max(model.Cycles(dodPct), 1)})
		}
		f.line(fmt.Sprintf("a = %g, b = %g, c = %g", model.A, model.B, model.C), points, pen(len(drawn)).line(), plotter.NoStep)
		drawn = append(drawn, model)
	}
	percent(&f.plot.X)
	logarithmic(&f.plot.Y)
	return f
}
