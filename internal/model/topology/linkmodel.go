package topology

import (
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// LinkModel says what a kind of link does to packets. The emulator, the
// simulator and the contact forecasts all ask it. It must be safe for
// concurrent use, and its answer may depend only on the scenario and the argument.
type LinkModel interface {
	// State returns the direction from A to B and the one back, before the
	// payload scale and the disturbances. A link that is up has rates above zero.
	State(g Geometry) (ab, ba Shape, up bool)
	// PeakRate returns a rate that State never exceeds.
	PeakRate() units.Rate
}

// Geometry is a link at an instant.
type Geometry struct {
	LinkKey
	At                   time.Duration
	PositionA, PositionB orbit.Vector // Earth-fixed
	DistanceKm           float64      // 0 if an end has no location
}

// radio has a constant rate and loss, and the delay of a straight line.
type radio struct {
	c    *Constellation
	rate units.Rate
	loss units.Share
}

func (r *radio) PeakRate() units.Rate { return r.rate }

func (r *radio) State(g Geometry) (ab, ba Shape, up bool) {
	delay := time.Duration(g.DistanceKm/r.c.Scenario.PropagationKmPerS*float64(time.Second) + 0.5)
	shape := Shape{Rate: r.rate, Delay: delay, Loss: r.loss}
	return shape, shape, true
}

// clearanceKm is the layer of air that a laser link cannot cross.
const clearanceKm = 80

// laser is a radio that needs a line of sight, and between planes a low enough latitude.
type laser struct{ radio }

func (l *laser) State(g Geometry) (ab, ba Shape, up bool) {
	spec := &l.c.Scenario.Links.ISL
	ab, ba, _ = l.radio.State(g)
	up = spec.ThroughEarth || orbit.Clears(g.PositionA, g.PositionB, clearanceKm)
	if up && spec.MaxLatitudeDeg < 90 && l.c.Nodes[g.A].Plane != l.c.Nodes[g.B].Plane {
		up = max(math.Abs(orbit.GeodeticOf(g.PositionA).LatDeg), math.Abs(orbit.GeodeticOf(g.PositionB).LatDeg)) <= spec.MaxLatitudeDeg
	}
	return ab, ba, up
}

// fibre never changes.
type fibre Shape

func (f fibre) PeakRate() units.Rate                   { return f.Rate }
func (f fibre) State(Geometry) (ab, ba Shape, up bool) { return Shape(f), Shape(f), true }

// evaluate is the one way from a class's model to a Link: it adds the payload
// scale and the disturbances. The link's key must be set, and its ends are at a and b.
func (c *Constellation) evaluate(link *Link, class *LinkClass, at time.Duration, a, b orbit.Vector, conditions *Conditions) (up bool) {
	link.Kind, link.DistanceKm = class.Kind, 0
	if c.Nodes[link.A].Location != Nowhere && c.Nodes[link.B].Location != Nowhere {
		link.DistanceKm = a.Distance(b)
	}
	link.AB, link.BA, up = class.Model.State(Geometry{link.LinkKey, at, a, b, link.DistanceKm})
	if len(conditions.overrides) > 0 {
		conditions.overrides[Direction{link.A, link.B}].apply(&link.AB)
		conditions.overrides[Direction{link.B, link.A}].apply(&link.BA)
	}
	if c.Scenario.PayloadScale != 1 {
		link.AB.Rate, link.BA.Rate = c.Scenario.ScaleRate(link.AB.Rate), c.Scenario.ScaleRate(link.BA.Rate)
	}
	return up && !conditions.cut(link.LinkKey)
}
