package topology

import (
	"slices"
	"time"
)

// Pairs makes the contact plan the LinkSource of the GSLs.
func (p *plan) Pairs(at time.Duration, conditions Conditions) (keys []LinkKey) {
	page, tick := p.pageAt(at)
	for satellite := range NodeID(p.c.Satellites) {
		if station, since := page.link(satellite, tick); station != None && at >= p.acquired(since, conditions) {
			keys = append(keys, LinkKey{satellite, station})
		}
	}
	return keys
}

func (p *plan) PairsBetween(from, to time.Duration) (keys []LinkKey) {
	for page := range p.c.pages(from, to+1) {
		window := tickRange(int(max(0, from-page.start)/tickLength), int(min(lastTick, (to-page.start)/tickLength))+1)
		for satellite := range NodeID(p.c.Satellites) {
			for _, pass := range page.of(satellite) {
				if pass.linked&window != 0 {
					keys = append(keys, LinkKey{satellite, pass.station})
				}
			}
		}
	}
	return keys
}

func (p *plan) CanPair(LinkKey) bool { return true }

// acquired returns when a GSL that the plan assigned at a time comes up.
func (p *plan) acquired(assigned time.Duration, conditions Conditions) time.Duration {
	if assigned == always {
		return always
	}
	return assigned + p.c.HandoverGap(assigned, conditions)
}

// HandoverGap returns how long a GSL that is assigned at a time takes to come up.
func (c *Constellation) HandoverGap(at time.Duration, conditions Conditions) time.Duration {
	for _, change := range slices.Backward(conditions.gaps) {
		if change.at <= at {
			return change.gap
		}
	}
	return c.Scenario.Ground.HandoverGap
}
