package wire

import (
	"time"

	"github.com/phoenix-testbed/testbed/phoenix"
)

// This file holds what agents send each other over the emulated links.

// Offer opens a TCP connection that carries a payload or a result. The bytes
// follow at once, unless Again is set: then the sender waits for Resume. The
// receiver ends with Done or Refusal.
type Offer struct {
	Task      Task
	Result    bool
	SizeBytes int64
	File      bool   // the bytes are a file's, and not the task's pattern
	Sum       uint32 // the file's CRC-32C
	Again     bool
}

func (m *Offer) code(c *coder) {
	task(c, &m.Task)
	flag(c, &m.Result)
	number(c, &m.SizeBytes)
	flag(c, &m.File)
	number(c, &m.Sum)
	flag(c, &m.Again)
}

// Resume says how many bytes the receiver already has.
type Resume struct{ Offset int64 }

func (m *Resume) code(c *coder) { number(c, &m.Offset) }

// Flood opens a TCP connection for perf. Its times are wall time.
type Flood struct{ Warmup, Window, Patience time.Duration }

func (m *Flood) code(c *coder) { number(c, &m.Warmup); number(c, &m.Window); number(c, &m.Patience) }

// Goodput is what the receiver of a Flood counted, in wall time.
type Goodput struct {
	Bytes   int64
	Elapsed time.Duration
}

func (m *Goodput) code(c *coder) { number(c, &m.Bytes); number(c, &m.Elapsed) }

// Query is a datagram that asks a satellite for its Energy.
type Query struct{ Round uint64 }

func (m *Query) code(c *coder) { number(c, &m.Round) }

// Energy answers a Query.
type Energy struct {
	Round uint64
	State phoenix.State
}

func (m *Energy) code(c *coder) {
	number(c, &m.Round)
	s := &m.State
	number(c, &s.Node)
	float(c, &s.Charge)
	number(c, &s.Sunlit)
	span(c, &s.Sun)
	number(c, &s.Backlog)
	number(c, &s.Receiving)
	for i := range s.Neighbours {
		number(c, &s.Neighbours[i])
	}
}

// AskOrbits is a datagram that asks the mission centre for its Orbits.
type AskOrbits struct{}

func (*AskOrbits) code(*coder) {}

// Orbits is a datagram with what the mission centre publishes for the orbital period from a time on.
type Orbits struct {
	From   time.Duration
	Planes []phoenix.Plane
}

func (m *Orbits) code(c *coder) {
	number(c, &m.From)
	list(c, &m.Planes, func(c *coder, p *phoenix.Plane) {
		number(c, &p.First)
		number(c, &p.Size)
		number(c, &p.East)
		number(c, &p.West)
		number(c, &p.Sunlit)
		number(c, &p.Demand)
		list(c, &p.Set, number)
	})
}

// GotOrbits is a datagram that acknowledges Orbits.
type GotOrbits struct {
	Node phoenix.Node
	From time.Duration
}

func (m *GotOrbits) code(c *coder) { number(c, &m.Node); number(c, &m.From) }
