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

func (m *Hello) code(c *coder) { number(c, &m.Protocol); text(c, &m.Node) }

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

func peer(c *coder, p *Peer) {
	number(c, &p.Node)
	text(c, &p.Name)
	text(c, &p.Role)
	address(c, &p.Addr)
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

func (m *Setup) code(c *coder) {
	peer(c, &m.Self)
	address(c, &m.Addr6)
	address(c, &m.Center)
	s := &m.Satellite
	number(c, &s.Node)
	number(c, &s.Plane)
	number(c, &s.Period)
	float(c, &s.Power.Solar)
	float(c, &s.Power.Basic)
	float(c, &s.Power.ISL)
	float(c, &s.Power.GSL)
	float(c, &s.Power.Compute)
	float(c, &s.Power.Capacity)
	number(c, &s.ISLRateBps)
	number(c, &s.Seed)
	number(c, &m.Satellites)
	text(c, &m.Scheduler)
	float(c, &m.Dilation)
	number(c, &m.Slot)
	number(c, &m.GSLRateBps)
	flag(c, &m.TunedTCP)
}

// AskTime is answered with Time, but not before the run has an epoch.
type AskTime struct{}

func (*AskTime) code(*coder) {}

// Time is one reading of the hub's clock.
type Time struct {
	UnixNano int64
	Elapsed  time.Duration // wall time since the epoch
}

func (m *Time) code(c *coder) { number(c, &m.UnixNano); number(c, &m.Elapsed) }

// Offset reports how far a device's clock is ahead of the hub's, give or take Doubt.
type Offset struct{ Ahead, Doubt time.Duration }

func (m *Offset) code(c *coder) { number(c, &m.Ahead); number(c, &m.Doubt) }

// AskBriefing asks for a satellite's Briefing from a time on.
type AskBriefing struct{ From time.Duration }

func (m *AskBriefing) code(c *coder) { number(c, &m.From) }

// Briefing is what a satellite can work out or sense by itself.
type Briefing struct {
	Charge   phoenix.Joules
	Forecast onboard.Forecast
	Renew    time.Duration // from then on the forecast covers less than an orbital period
}

func span(c *coder, s *phoenix.Span) { number(c, &s.From); number(c, &s.To) }

func (m *Briefing) code(c *coder) {
	float(c, &m.Charge)
	list(c, (*[]phoenix.Span)(&m.Forecast.Sunlight), span)
	list(c, (*[]phoenix.Span)(&m.Forecast.Radio), span)
	list(c, (*[]phoenix.Contact)(&m.Forecast.Contacts), func(c *coder, contact *phoenix.Contact) {
		span(c, &contact.Span)
		number(c, &contact.Station)
		number(c, &contact.RateBps)
		number(c, &contact.GoodputBps)
		number(c, &contact.Setup)
	})
	number(c, &m.Renew)
}

// Lookup asks for nodes by number and by name. The answer is Peers, in that order.
type Lookup struct {
	Nodes []phoenix.Node
	Names []string
}

func (m *Lookup) code(c *coder) { list(c, &m.Nodes, number); list(c, &m.Names, text) }

// Peers answers a Lookup.
type Peers struct{ Peers []Peer }

func (m *Peers) code(c *coder) { list(c, &m.Peers, peer) }

// AskSurroundings is answered with Surroundings.
type AskSurroundings struct{}

func (*AskSurroundings) code(*coder) {}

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

func (m *Surroundings) code(c *coder) {
	number(c, &m.At)
	float(c, &m.LatDeg)
	float(c, &m.LonDeg)
	float(c, &m.AltKm)
	flag(c, &m.Sunlit)
	list(c, &m.Neighbours, func(c *coder, n *Neighbour) {
		peer(c, &n.Peer)
		float(c, &n.DistanceKm)
		number(c, &n.Delay)
		number(c, &n.RateBps)
	})
}

// AskPath is answered with Path. Given the last answer, it waits for a
// disturbance or a slot, and tells the hub that the connection is in use meanwhile.
type AskPath struct {
	To   netip.Addr
	Last Path
}

func (m *AskPath) code(c *coder) { address(c, &m.To); m.Last.code(c) }

// Path holds what bounds a connection, in wall time.
type Path struct {
	Version    int   // counts from 1
	FastestBps int64 // of the node's own links
	SlowestBps int64 // of the links on the way; 0 with no route
	// RoundTrip is the longest that a packet and its answer take if no queue stands.
	RoundTrip      time.Duration
	RoundTripKnown bool
}

func (m *Path) code(c *coder) {
	number(c, &m.Version)
	number(c, &m.FastestBps)
	number(c, &m.SlowestBps)
	number(c, &m.RoundTrip)
	flag(c, &m.RoundTripKnown)
}

// AskDemand asks for the inputs of Algorithm 1 in the orbital period from a
// time on. The answer is Orbits without sets.
type AskDemand struct{ From time.Duration }

func (m *AskDemand) code(c *coder) { number(c, &m.From) }

// AskStoredOrbits asks for the orbit sets of the period from a time on, for a
// satellite that the mission centre does not reach. The answer is Orbits.
type AskStoredOrbits struct{ From time.Duration }

func (m *AskStoredOrbits) code(c *coder) { number(c, &m.From) }

// Unanswered reports the first round of queries in which some peers were silent.
type Unanswered struct{ Asked, Missing int }

func (m *Unanswered) code(c *coder) { number(c, &m.Asked); number(c, &m.Missing) }

// Event is a record.TaskEvent of the sender's.
type Event struct {
	ID          uint64
	Step        record.Step
	At          time.Duration
	Decision    record.Decision
	Destination string
	Sunlit      bool
	Note        string
}

func (m *Event) code(c *coder) {
	number(c, &m.ID)
	number(c, &m.Step)
	number(c, &m.At)
	text(c, &m.Decision)
	text(c, &m.Destination)
	flag(c, &m.Sunlit)
	text(c, &m.Note)
}

// Load reports a change at a satellite's processor, from which the hub follows its battery.
type Load struct {
	At        time.Duration
	Computing bool
	Tasks     int // running or waiting
}

func (m *Load) code(c *coder) { number(c, &m.At); flag(c, &m.Computing); number(c, &m.Tasks) }
