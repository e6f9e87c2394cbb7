package report

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
)

// niceStep returns 1, 2 or 5 times a power of ten that cuts span into at most six parts.
func niceStep(span float64) float64 {
	unit := math.Pow10(int(math.Floor(math.Log10(span / 6))))
	for _, factor := range []float64{1, 2, 5} {
		if span/(unit*factor) <= 6.001 {
			return unit * factor
		}
	}
	return unit * 10
}

func formatTick(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 6, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func linearTicks(low, high float64) []plot.Tick {
	step := niceStep(high - low)
	var ticks []plot.Tick
	for i := int(math.Ceil(low/step - 1e-9)); float64(i)*step <= high+step*1e-9; i++ {
		value := min(float64(i)*step, high)
		ticks = append(ticks, plot.Tick{Value: value, Label: formatTick(value)})
	}
	return ticks
}

func logTicks(low, high float64) []plot.Tick {
	var ticks []plot.Tick
	for power := int(math.Floor(math.Log10(low))); math.Pow10(power) <= high; power++ {
		for factor := 1.0; factor < 10; factor++ {
			tick := plot.Tick{Value: factor * math.Pow10(power)}
			if factor == 1 || high/low <= 200 && (factor == 2 || factor == 5) {
				tick.Label = formatTick(tick.Value)
			}
			if low <= tick.Value && tick.Value <= high {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}

// fromZero ends an axis on the first tick at or above its data.
func fromZero(axis *plot.Axis) {
	top := axis.Max
	if top <= 0 {
		top = 1
	}
	step := niceStep(top)
	axis.Min, axis.Max = 0, math.Ceil(top/step-1e-9)*step
}

func percent(axis *plot.Axis) { axis.Min, axis.Max = 0, 100 }

// logarithmic widens an axis to the nearest 1, 2 or 5 beyond its data, which must be positive.
func logarithmic(axis *plot.Axis) {
	axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	low, high := axis.Min/1.05, axis.Max*1.05
	for power := -9; power < 15; power++ {
		for _, factor := range []float64{1, 2, 5} {
			value := factor * math.Pow10(power)
			if value <= low {
				axis.Min = value
			}
			if value >= high {
				axis.Max = value
				return
			}
		}
	}
}

// timeUnit picks the unit of a time axis.
func timeUnit(longestS float64) (label string, unitS float64) {
	switch {
	case longestS > 3*3600:
		return "Time (h)", 3600
	case longestS > 300:
		return "Time (min)", 60
	}
	return "Time (s)", 1
}

func inUnit(points plotter.XYs, unit float64) plotter.XYs {
	scaled := make(plotter.XYs, len(points))
	for i, point := range points {
		scaled[i] = plotter.XY{X: point.X / unit, Y: point.Y}
	}
	return scaled
}
