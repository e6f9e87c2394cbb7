package report

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// bar is a rectangle in data coordinates. plotter.BarChart has a fixed width
// in points and cannot leave a gap for a run that is missing.
type bar struct {
	x0, x1, y0, y1 float64
	fill           color.RGBA
	inside, above  string
}

// pale mixes a colour with white.
func pale(c color.RGBA) color.RGBA {
	mix := func(part uint8) uint8 { return 0xff - (0xff-part)/3 }
	return color.RGBA{mix(c.R), mix(c.G), mix(c.B), c.A}
}

// Plot implements plot.Plotter.
func (b bar) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	box := vg.Rectangle{Min: vg.Point{X: toX(b.x0), Y: toY(b.y0)}, Max: vg.Point{X: toX(b.x1), Y: toY(b.y1)}}
	c.SetColor(b.fill)
	c.Fill(box.Path())
	middle := box.Min.Add(box.Max).Scale(0.5)

	style := textStyle(7)
	style.XAlign, style.YAlign = text.XCenter, text.YCenter
	if b.above != "" {
		style.Rotation, style.XAlign = math.Pi/2, text.XLeft
		c.FillText(style, vg.Point{X: middle.X - 1, Y: box.Max.Y + 2}, b.above)
	}
	if b.inside != "" && style.Width(b.inside)+2 < box.Size().X && box.Size().Y > 8 {
		if gray := color.GrayModel.Convert(b.fill).(color.Gray); gray.Y < 128 {
			style.Color = color.White
		}
		c.FillText(style, middle.Add(vg.Point{Y: 1}), b.inside)
	}
}

// DataRange implements plot.DataRanger.
func (b bar) DataRange() (xMin, xMax, yMin, yMax float64) { return b.x0, b.x1, b.y0, b.y1 }

// Thumbnail implements plot.Thumbnailer.
func (b bar) Thumbnail(c *draw.Canvas) {
	c.SetColor(b.fill)
	c.Fill(c.Path())
}

// categories labels the whole numbers from 0 on an axis.
func categories(axis *plot.Axis, labels []string) {
	ticks := make(plot.ConstantTicks, len(labels))
	for i, label := range labels {
		ticks[i] = plot.Tick{Value: float64(i), Label: label}
	}
	axis.Tick.Marker, axis.Tick.Length, axis.Tick.Width = ticks, 2, 0
	axis.Min, axis.Max = -0.5, float64(len(labels))-0.5
}
