package wire

import (
	"net/netip"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// This file holds what an agent asks or tells its hub, with the answers. An
// agent asks for a thing when it first needs it, so an idle one never wakes.

// Hello opens a control connection. The answer is Setup.
type Hello struct {
	Protocol int
	Node     string // empty from a device, whose cable says which node it is
}

// Role is the kind of a node.
type Role string

// The roles.
const (
	Satellite Role = "satellite"
	Station   Role = "station"
	Center    Role = "center"
)

// Peer is a node. Stations and the mission centre are numbered after the satellites.
type Peer struct {
	Node phoenix.Node
	Name string
	Role Role
	Addr netip.Addr
}

// Setup tells an agent who it is.
type Setup struct {
	Self       Peer
	Addr6      netip.Addr // only in a scenario with IPv6
	Center     netip.Addr
	Satellite  phoenix.Satellite // only Period, if it is not one
	Satellites int
	Scheduler  string
	Dilation   float64
	Slot       time.Duration
	GSLRateBps int64
	TunedTCP   bool
}

// AskTime is answered with Time, but not before the run has an epoch.
type AskTime struct{}

// Time is one reading of the hub's clock.
type Time struct {
	UnixNano int64
	Elapsed  time.Duration // wall time since the epoch
}

// Offset reports how far a device's clock is ahead of the hub's, give or take Doubt.
type Offset struct{ Ahead, Doubt time.Duration }

// AskBriefing asks for a satellite's Briefing from a time on.
type AskBriefing struct{ From time.Duration }

// Briefing is what a satellite can work out or sense by itself.
type Briefing struct {
	Charge   phoenix.Joules
	Forecast onboard.Forecast
	Renew    time.Duration // from then on the forecast covers less than an orbital period
}

// Lookup asks for nodes by number and by name. The answer is Peers, in that order.
type Lookup struct {
	Nodes []phoenix.Node
	Names []string
}

// Peers answers a Lookup.
type Peers struct{ Peers []Peer }

// AskSurroundings is answered with Surroundings.
type AskSurroundings struct{}

// Surroundings is a node's place and links in the slot in force.
type Surroundings struct {
	At                    time.Duration
	LatDeg, LonDeg, AltKm float64
	Sunlit                bool
	Neighbours            []Neighbour
}

// Neighbour is the far end of a link.
type Neighbour struct {
	Peer
	DistanceKm float64
	Delay      time.Duration
	RateBps    int64
}

// AskPath is answered with Path. Given the last answer, it waits for a
// disturbance or a slot, and tells the hub that the connection is in use meanwhile.
type AskPath struct {
	To   netip.Addr
	Last Path
}

// Path holds what bounds a connection, in wall time.
type Path struct {
	Version    int   // counts from 1
	FastestBps int64 // of the node's own links
	SlowestBps int64 // of the links on the way; 0 with no route
	// RoundTrip is the longest that a packet and its answer take if no queue stands.
	RoundTrip      time.Duration
	RoundTripKnown bool
	// PacketFrames is the most that a packet may hold to cross the path whole, or 0 for any number.
	PacketFrames int
}

// AskDemand asks for the inputs of Algorithm 1 in the orbital period from a
// time on. The answer is Orbits without sets.
type AskDemand struct{ From time.Duration }

// AskStoredOrbits asks for the orbit sets of the period from a time on, for a
// satellite that the mission centre does not reach. The answer is Orbits.
type AskStoredOrbits struct{ From time.Duration }

// Unanswered reports the first round of queries in which some peers were silent.
type Unanswered struct{ Asked, Missing int }

// Samples carries what a node has observed, such as the steps of its tasks.
type Samples struct{ Samples []record.Sample }

// Load reports a change at a satellite's processor, from which the hub follows its battery.
type Load struct {
	At        time.Duration
	Computing bool
	Tasks     int // running or waiting
}
