package report

import (
	"fmt"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"
)

// fidelityFigures sets what an emulated run measured against the model.
func (s *study) fidelityFigures(runs []*run) []*figure {
	transfers := newFigure("transfer", "Measured against predicted transfer time",
		"Each point is one task's payload. Points above the line took longer than the model said.", "Predicted (s)", "Measured (s)")
	probes := newFigure("probes", "Measured against expected round trip",
		"Each point is one probe of a sample path during the run.", "Expected (ms)", "Measured (ms)")
	var slots []*figure
	for _, r := range runs {
		if p := r.Prediction; p != nil && len(r.transfers) > 0 {
			transfers.scatter(r.legend(), r.transfers, s.pen(r.series))
			// An entry of its own, since both are too long for one row.
			transfers.legend = append(transfers.legend, legendEntry{label: p.String()})
		}
		probes.scatter(r.legend(), r.probes, s.pen(r.series))
		slots = append(slots, slotTiming(r))
	}
	transfers.diagonal()
	probes.diagonal()
	return append([]*figure{transfers, probes}, slots...)
}

func (f *figure) scatter(label string, points plotter.XYs, p pen) {
	if len(points) == 0 {
		return
	}
	if len(points) == maxPoints {
		label += fmt.Sprintf(" (a sample of %d)", maxPoints)
	}
	shapes := []draw.GlyphDrawer{draw.RingGlyph{}, draw.CrossGlyph{}, draw.TriangleGlyph{}, draw.PlusGlyph{}}
	scatter := &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: p.color(), Radius: 1.8, Shape: shapes[f.series%len(shapes)]}}
	f.plot.Add(scatter)
	f.legend = append(f.legend, legendEntry{label, scatter})
	f.series++
}

// diagonal gives both axes one logarithmic range, and draws where they are equal.
func (f *figure) diagonal() {
	if f.series == 0 {
		return
	}
	x, y := &f.plot.X, &f.plot.Y
	x.Min, x.Max = min(x.Min, y.Min), max(x.Max, y.Max)
	y.Min, y.Max = x.Min, x.Max
	logarithmic(x)
	logarithmic(y)
	f.line("equal", plotter.XYs{{X: x.Min, Y: x.Min}, {X: x.Max, Y: x.Max}}, referenceLine, plotter.NoStep)
}

func slotTiming(r *run) *figure {
	xLabel, unitS := timeUnit(r.TimeS)
	f := newFigure("slots-"+r.series, "Slot timing: "+r.series,
		"How late each change of topology began, and how long it took to reach the kernel.", xLabel, "Wall time (ms)")
	if len(r.applyMs) > 1 {
		late := pen(3).line()
		late.Dashes, late.Width = nil, 0.8
		f.line("time to apply", inUnit(r.applyMs, unitS), pen(0).line(), plotter.NoStep)
		f.line("lateness", inUnit(r.lateMs, unitS), late, plotter.NoStep)
	}
	f.plot.X.Min = 0
	fromZero(&f.plot.Y)
	return f
}
