package topology

import (
	"maps"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// NodeKind names a kind of node. To learn what a node may do, read its Traits.
type NodeKind string

// The kinds of node.
const (
	Satellite NodeKind = "satellite"
	Station   NodeKind = "station"
	Center    NodeKind = "center"
)

// Traits are the rules that a node has by its kind.
type Traits struct {
	Location               Location
	Forwarding             Forwarding
	MakesTasks, TakesTasks bool
}

// Location says where a node is.
type Location uint8

// The locations.
const (
	Nowhere Location = iota
	InOrbit
	OnGround
)

// Forwarding says which packets for others a node passes on.
type Forwarding uint8

// The rules for forwarding.
const (
	ForwardsNothing Forwarding = iota
	ForwardsNoRelay            // all but those that would come down from a satellite and go up again
	ForwardsAll
)

func nodeTraits(s *scenario.Scenario) map[NodeKind]Traits {
	station, center := ForwardsNoRelay, ForwardsNothing
	if s.Ground.Relay {
		station = ForwardsAll
	}
	// The centre's fibres take the same time wherever a station is, so a path
	// through it can be faster than light. The scenario has to ask for that.
	if s.Links.Ground.Transit {
		center = station
	}
	return map[NodeKind]Traits{
		Satellite: {Location: InOrbit, Forwarding: ForwardsAll, MakesTasks: true, TakesTasks: true},
		Station:   {Location: OnGround, Forwarding: station, TakesTasks: true},
		Center:    {Location: Nowhere, Forwarding: center},
	}
}

// NodeKinds lists the kinds of node, also those that the scenario has none of.
func (c *Constellation) NodeKinds() []NodeKind { return slices.Sorted(maps.Keys(c.traits)) }

// LinkKind is an index into Constellation.Classes. It is no string, so that
// the collector need not scan a snapshot's links.
type LinkKind uint8

// The kinds of link.
const (
	ISL LinkKind = iota
	GSL
	Ground
)

func (k LinkKind) String() string { return [...]string{ISL: "isl", GSL: "gsl", Ground: "ground"}[k] }

// LinkClass holds the rules for the links between two kinds of node.
type LinkClass struct {
	Kind   LinkKind
	A, B   NodeKind // in the order of their nodes' IDs
	Source LinkSource
	Model  LinkModel
	// LastResort makes a route cross as few of these links as it can, whatever their delay. It is not for ISLs.
	LastResort bool
}

func (c *Constellation) linkClasses() []*LinkClass {
	links := &c.Scenario.Links
	var fibres fixedPairs
	for _, station := range c.stations() {
		fibres = append(fibres, Key(station, c.Center))
	}
	return []*LinkClass{
		{Kind: ISL, A: Satellite, B: Satellite, Source: c.shells, Model: &laser{radio{c, links.ISL.Rate, links.ISL.Loss}}},
		{Kind: GSL, A: Satellite, B: Station, Source: &c.plan, Model: &radio{c, links.GSL.Rate, links.GSL.Loss}},
		{Kind: Ground, A: Station, B: Center, Source: fibres, Model: fibre{Rate: links.Ground.Rate, Delay: links.Ground.Delay}, LastResort: true},
	}
}

// ClassOf returns the rules for a link, or nil if its ends are of kinds that are never linked.
func (c *Constellation) ClassOf(key LinkKey) *LinkClass {
	for _, class := range c.Classes {
		if class.A == c.Nodes[key.A].Kind && class.B == c.Nodes[key.B].Kind {
			return class
		}
	}
	return nil
}

// PeakRate returns the highest rate of an undisturbed link of a kind, with the payload scale applied.
func (c *Constellation) PeakRate(kind LinkKind) units.Rate {
	return c.Scenario.ScaleRate(c.Classes[kind].Model.PeakRate())
}

// PeakRateAt returns the highest PeakRate among the kinds of link that a kind of node has.
func (c *Constellation) PeakRateAt(kind NodeKind) (peak units.Rate) {
	for _, class := range c.Classes {
		if class.A == kind || class.B == kind {
			peak = max(peak, c.PeakRate(class.Kind))
		}
	}
	return peak
}
