package routing

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// In a Walker shell every satellite makes the same choices at the same moment,
// so exact routes would change in bursts too large for one slot. Each
// destination therefore sees the ISLs as they will be, or were, a few seconds
// away: its lead. That spreads a burst over 2·maxLead·leadStep.
const (
	maxLead  = 16
	leadStep = 250 * time.Millisecond
	// maxBend bounds the share by which a lead changes a cost. So no path is
	// more than (1+maxBend)/(1−maxBend) times as long as the shortest.
	maxBend = 0.01
	// exactUpTo is the most satellites whose bursts are small enough as they are.
	exactUpTo = 300
)

func staggered(c *topology.Constellation) bool {
	return c.Satellites > exactUpTo && c.Scenario.Routing != scenario.RoutingMinHop
}

// lead returns a destination's lead in steps. Labels are unsigned and wrap around,
// so a negative lead needs no special case.
func (g *graph) lead(destination topology.NodeID) label {
	if destination >= g.ground {
		return 0
	}
	return label(int(destination)*(2*maxLead+1)/int(g.ground) - maxLead)
}

// bend returns the share by which an ISL grows in one step.
func bend(s *topology.Snapshot, link *topology.Link) float64 {
	if link.Kind != topology.ISL || link.DistanceKm == 0 {
		return 0
	}
	const limit = maxBend / maxLead
	return max(-limit, min(limit, s.RangeRateKmPerS(link)*leadStep.Seconds()/link.DistanceKm))
}
