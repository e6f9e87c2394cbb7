package topology

import (
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// LinkModel says what a kind of link does to packets. The emulator, the
// simulator and the contact forecasts all ask it. It must be safe for
// concurrent use, and its answer may depend only on the scenario and the arguments.
type LinkModel interface {
	// Fill sets both directions of a link, as they are before the payload scale and
	// the disturbances. The link has only its key and length, and a and b are its ends,
	// Earth-fixed. A link that is up has rates above zero.
	Fill(link *Link, at time.Duration, a, b orbit.Vector) (up bool)
	// PeakRate returns a rate that Fill never exceeds.
	PeakRate() units.Rate
}

// radio has a constant rate and loss, and the delay of a straight line.
type radio struct {
	c    *Constellation
	rate units.Rate
	loss units.Share
}

func (r *radio) PeakRate() units.Rate { return r.rate }

func (r *radio) Fill(link *Link, _ time.Duration, _, _ orbit.Vector) bool {
	delay := time.Duration(link.DistanceKm/r.c.Scenario.PropagationKmPerS*float64(time.Second) + 0.5)
	link.AB.Rate, link.AB.Delay, link.AB.Loss = r.rate, delay, r.loss
	link.BA.Rate, link.BA.Delay, link.BA.Loss = r.rate, delay, r.loss
	return true
}

// clearanceKm is the layer of air that a laser link cannot cross.
const clearanceKm = 80

// laser is a radio that needs a line of sight, and between planes a low enough latitude.
type laser struct{ radio }

func (l *laser) Fill(link *Link, at time.Duration, a, b orbit.Vector) bool {
	spec := &l.c.Scenario.Links.ISL
	up := l.radio.Fill(link, at, a, b) && (spec.ThroughEarth || orbit.Clears(a, b, clearanceKm))
	if up && spec.MaxLatitudeDeg < 90 && l.c.Nodes[link.A].Plane != l.c.Nodes[link.B].Plane {
		return max(math.Abs(orbit.GeodeticOf(a).LatDeg), math.Abs(orbit.GeodeticOf(b).LatDeg)) <= spec.MaxLatitudeDeg
	}
	return up
}

// fibre never changes.
type fibre Shape

func (f fibre) PeakRate() units.Rate { return f.Rate }

func (f fibre) Fill(link *Link, _ time.Duration, _, _ orbit.Vector) bool {
	link.AB, link.BA = Shape(f), Shape(f)
	return true
}

// evaluate is the one way from a class's model to a Link: it adds the payload
// scale and the disturbances. The link must have only its key, and its ends are at a and b,
// which are zero for a node without a location.
func (c *Constellation) evaluate(link *Link, class *LinkClass, at time.Duration, a, b orbit.Vector, conditions *Conditions) (up bool) {
	link.Kind = class.Kind
	if a != (orbit.Vector{}) && b != (orbit.Vector{}) {
		link.DistanceKm = a.Distance(b)
	}
	up = class.Model.Fill(link, at, a, b)
	if len(conditions.overrides) > 0 {
		conditions.overrides[Direction{link.A, link.B}].apply(&link.AB)
		conditions.overrides[Direction{link.B, link.A}].apply(&link.BA)
	}
	if c.Scenario.PayloadScale != 1 {
		link.AB.Rate, link.BA.Rate = c.Scenario.ScaleRate(link.AB.Rate), c.Scenario.ScaleRate(link.BA.Rate)
	}
	return up && !conditions.cut(link.LinkKey)
}
