// Package forecast tells a satellite about itself and its future, in the terms
// of package phoenix. The simulator and the emulator both use it.
package forecast

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/tcp"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Power returns the scenario's power system.
func Power(sc *scenario.Scenario) phoenix.Power {
	return phoenix.Power{
		Solar:    phoenix.Watts(sc.Power.SolarW),
		Basic:    phoenix.Watts(sc.Power.BasicW),
		ISL:      phoenix.Watts(sc.Power.ISLW),
		GSL:      phoenix.Watts(sc.Power.GSLW),
		Compute:  phoenix.Watts(sc.Power.ComputeW),
		Capacity: phoenix.Watts(sc.Power.BatteryWh).Over(time.Hour),
	}
}

// Self returns what a satellite knows from the start.
func Self(c *topology.Constellation, id topology.NodeID) phoenix.Satellite {
	sc := c.Scenario
	return phoenix.Satellite{
		Node:       phoenix.Node(id),
		Plane:      c.Nodes[id].Plane,
		Period:     c.Period(),
		Power:      Power(sc),
		ISLRateBps: int64(c.PeakRate(topology.ISL)),
		Seed:       uint64(sc.Seed),
	}
}

// Between returns a satellite's sunlight and contacts between two times, if
// the conditions were to last.
func Between(c *topology.Constellation, conditions topology.Conditions, id topology.NodeID, from, to time.Duration) onboard.Forecast {
	ahead := onboard.Forecast{Sunlight: spans(c.Sunlight(id, from, to))}
	for _, contact := range c.ContactsUnder(conditions, id, from, to) {
		span := phoenix.Span{From: contact.Start, To: contact.End}
		ahead.Contacts = append(ahead.Contacts, phoenix.Contact{
			Span: span, Station: int32(contact.Station), RateBps: int64(contact.Rate), GoodputBps: int64(tcp.Goodput(contact.Rate)),
			Setup: tcp.Setup(contact.Rate, contact.Delay),
		})
		if last := len(ahead.Radio) - 1; last >= 0 && ahead.Radio[last].To == span.From {
			ahead.Radio[last].To = span.To
		} else {
			ahead.Radio = append(ahead.Radio, span)
		}
	}
	if c.Scenario.Power.GSLWhen == scenario.GSLWhenVisible {
		ahead.Radio = spans(c.InView(id, from, to))
	}
	return ahead
}

func spans(from []topology.Span) phoenix.Spans {
	to := make(phoenix.Spans, len(from))
	for i, span := range from {
		to[i] = phoenix.Span{From: span.Start, To: span.End}
	}
	return to
}
