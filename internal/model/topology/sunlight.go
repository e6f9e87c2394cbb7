package topology

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
)

const (
	// sunlightGrain is the grid on which a satellite enters and leaves the
	// shadow, so that spans and snapshots agree exactly.
	sunlightGrain = time.Millisecond
	// escapeKmPerS bounds the speed of anything in orbit.
	escapeKmPerS = 11.2
)

func (c *Constellation) sun(at time.Duration) orbit.Vector {
	return orbit.Sun(c.Scenario.Start.Add(at))
}

func toGrain(at time.Duration) time.Duration {
	return time.Duration(floorDiv(at, sunlightGrain)) * sunlightGrain
}

// shadowMarginKm counts a satellite with no position as deep in the shadow.
func (c *Constellation) shadowMarginKm(satellite NodeID, at time.Duration) float64 {
	position, err := c.inertial(satellite, at)
	if err != nil {
		return -60 * escapeKmPerS
	}
	return orbit.ShadowMarginKm(position, c.sun(at))
}

// Sunlit reports whether a satellite is outside the Earth's shadow.
func (c *Constellation) Sunlit(satellite NodeID, at time.Duration) bool {
	return c.shadowMarginKm(satellite, toGrain(at)) >= 0
}

// Sunlight returns, in order and cut to the times given, the spans in which a
// satellite is sunlit. It can miss an eclipse of less than a second.
func (c *Constellation) Sunlight(satellite NodeID, from, to time.Duration) []Span {
	var spans []Span
	at, dawn := toGrain(from), from
	margin := c.shadowMarginKm(satellite, at)
	for at < to {
		// The edge of the shadow is at least this far away.
		next := at + max(time.Second, toGrain(time.Duration(max(margin, -margin)/escapeKmPerS*float64(time.Second))))
		nextMargin := c.shadowMarginKm(satellite, next)
		switch lit := margin >= 0; {
		case lit && nextMargin < 0:
			spans = extend(spans, Span{dawn, min(to, c.shadowEdge(satellite, at, next, lit))})
		case !lit && nextMargin >= 0:
			dawn = c.shadowEdge(satellite, at, next, lit)
		}
		at, margin = next, nextMargin
	}
	if margin >= 0 {
		spans = extend(spans, Span{dawn, to})
	}
	return spans
}

// shadowEdge returns the first time after before at which the sunlight differs.
func (c *Constellation) shadowEdge(satellite NodeID, before, after time.Duration, litBefore bool) time.Duration {
	for after-before > sunlightGrain {
		if middle := before + toGrain((after-before)/2); c.Sunlit(satellite, middle) == litBefore {
			before = middle
		} else {
			after = middle
		}
	}
	return after
}
