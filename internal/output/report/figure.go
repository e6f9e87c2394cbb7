package report

import (
	"bytes"
	"fmt"
	"image/color"
	"strings"
	"sync"

	"golang.org/x/text/encoding/charmap"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A figure's size suits one column of a paper at about 80 %.
const (
	figureWidth  = 4.4 * vg.Inch
	figureHeight = 2.9 * vg.Inch
	margin       = vg.Length(6)
)

// palette is Okabe and Ito's, which people with colour blindness can tell apart.
var palette = []color.RGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0xe6, 0x9f, 0x00, 0xff}, {0xd5, 0x5e, 0x00, 0xff},
	{0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff}, {0x33, 0x33, 0x33, 0xff}, {0xb8, 0xa8, 0x00, 0xff},
}

var (
	blue, skyBlue, orange, red, green, pink = palette[0], palette[1], palette[2], palette[3], palette[4], palette[5]

	grey          = color.RGBA{0xc4, 0xc4, 0xc4, 0xff}
	referenceLine = draw.LineStyle{Color: color.Gray{0x55}, Width: 0.7, Dashes: []vg.Length{3, 2}}
	dashes        = [][]vg.Length{nil, {6, 2}, {2, 1.5}, {6, 1.5, 1.5, 1.5}, {3.5, 3.5}, {10, 2}}
)

// pen is how one series is drawn. Dashes keep lines apart in black and white.
type pen int

func (p pen) color() color.RGBA { return palette[int(p)%len(palette)] }

func (p pen) line() draw.LineStyle {
	return draw.LineStyle{Color: p.color(), Width: 1.4, Dashes: dashes[int(p)%len(dashes)]}
}

// figure is a plot with its legend above it, where it covers no data. Title and
// caption appear only on the page, since a paper has captions of its own.
type figure struct {
	name, title, caption string
	width                vg.Length
	plot                 *plot.Plot
	legend               []legendEntry
	series               int // things drawn; a figure with none is left out
}

type legendEntry struct {
	label string
	mark  plot.Thumbnailer // nil if the label continues the entry before
}

func textStyle(size vg.Length) text.Style {
	return text.Style{
		Color:   color.Black,
		Font:    font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		Handler: plot.DefaultTextHandler,
	}
}

func newFigure(name, title, caption, xLabel, yLabel string) *figure {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = xLabel, yLabel
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = textStyle(10).Font, textStyle(9).Font
		axis.Label.Padding, axis.Padding, axis.Tick.Length = 4, 0, 4
		axis.Tick.Marker = plot.TickerFunc(linearTicks)
	}
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{0xdd}, color.Gray{0xdd}
	p.Add(grid)
	return &figure{name: name, title: title, caption: caption, width: figureWidth, plot: p}
}

// line adds a series. An empty label leaves it out of the legend.
func (f *figure) line(label string, points plotter.XYs, style draw.LineStyle, step plotter.StepKind) {
	if len(points) == 0 {
		return
	}
	line := &plotter.Line{XYs: points, LineStyle: style, StepStyle: step}
	f.plot.Add(line)
	f.series++
	if label != "" {
		f.legend = append(f.legend, legendEntry{label, line})
	}
}

func (f *figure) draw(canvas vg.Canvas) {
	c := draw.NewCanvas(canvas, f.width, f.height())
	c.SetColor(color.White)
	c.Fill(c.Path())
	places, height := f.placeLegend()
	style := textStyle(9)
	style.YAlign = text.YCenter
	for i, entry := range f.legend {
		corner := vg.Point{X: places[i].X, Y: c.Max.Y - margin - places[i].Y - 8}
		if entry.mark != nil {
			entry.mark.Thumbnail(&draw.Canvas{Canvas: canvas, Rectangle: vg.Rectangle{Min: corner, Max: corner.Add(vg.Point{X: markWidth, Y: 7})}})
		}
		c.FillText(style, corner.Add(vg.Point{X: markWidth + 3, Y: 4.5}), entry.label)
	}
	f.plot.Draw(draw.Crop(c, margin, -2*margin, margin, -2*margin-height))
}

const markWidth, legendRow = vg.Length(17), vg.Length(12)

// placeLegend flows the entries into rows, and returns their offsets from the top left.
func (f *figure) placeLegend() (places []vg.Point, height vg.Length) {
	const left = 3 * margin
	at := vg.Point{X: left}
	for _, entry := range f.legend {
		width := markWidth + 3 + textStyle(9).Width(entry.label)
		if at.X > left && at.X+width > f.width-margin {
			at = vg.Point{X: left, Y: at.Y + legendRow}
		}
		places, height = append(places, at), at.Y+legendRow
		at.X += width + 9
	}
	return places, height
}

func (f *figure) height() vg.Length {
	_, legend := f.placeLegend()
	return figureHeight + max(legend-2*legendRow, 0)
}

// svg keeps text as text, for editing. A viewer may lack the font that the layout
// assumed, so each text names fallbacks and the width that it must fit.
func (f *figure) svg() ([]byte, error) {
	canvas := vgsvg.New(f.width, f.height())
	measured := &widthRecorder{Canvas: canvas}
	f.draw(measured)
	var drawn strings.Builder
	if _, err := canvas.WriteTo(&drawn); err != nil {
		return nil, err
	}
	parts := strings.Split(drawn.String(), "<text ")
	out := []byte(parts[0])
	for i, part := range parts[1:] {
		part = strings.Replace(part, "font-family:Liberation Sans;", "font-family:Liberation Sans,Arial,sans-serif;", 1)
		out = fmt.Appendf(out, `<text textLength="%.2f" lengthAdjust="spacingAndGlyphs" %s`, measured.widths[i].Points(), part)
	}
	return out, nil
}

// widthRecorder notes the width of each text that is drawn.
type widthRecorder struct {
	vg.Canvas
	widths []vg.Length
}

func (c *widthRecorder) FillString(face font.Face, at vg.Point, text string) {
	c.widths = append(c.widths, face.Width(text))
	c.Canvas.FillString(face, at, text)
}

// pdfMu serialises vgpdf, whose canvases share one cache of fonts.
var pdfMu sync.Mutex

func (f *figure) pdf() ([]byte, error) {
	pdfMu.Lock()
	defer pdfMu.Unlock()
	canvas := vgpdf.New(f.width, f.height())
	f.draw(windows1252{canvas})
	var out bytes.Buffer
	_, err := canvas.WriteTo(&out)
	return out.Bytes(), err
}

// windows1252 encodes text for vgpdf, which declares that code page but passes UTF-8 through.
type windows1252 struct{ vg.Canvas }

func (c windows1252) FillString(face font.Face, at vg.Point, text string) {
	var encoded strings.Builder
	for _, r := range text {
		b, ok := charmap.Windows1252.EncodeRune(r)
		if !ok {
			b = '?'
		}
		encoded.WriteByte(b)
	}
	c.Canvas.FillString(face, at, encoded.String())
}

// shorten keeps a label from pushing the plot out of the figure.
func shorten(label string, most int) string {
	runes := []rune(strings.Join(strings.Fields(label), " "))
	if len(runes) <= most {
		return string(runes)
	}
	return string(runes[:most/2]) + "…" + string(runes[len(runes)-(most-1)/2:])
}
