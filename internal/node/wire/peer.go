package wire

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// This file holds what agents send each other over the emulated links.

// Offer opens a TCP connection that carries a payload or a result. The bytes
// follow at once, unless Again is set: then the sender waits for Resume. The
// receiver ends with Done or Refusal.
type Offer struct {
	Task      record.Request
	Result    bool
	SizeBytes int64
	File      bool   // the bytes are a file's, and not the task's pattern
	Sum       uint32 // the file's CRC-32C
	Again     bool
}

// Resume says how many bytes the receiver already has.
type Resume struct{ Offset int64 }

// Flood opens a TCP connection for perf. Its times are wall time.
type Flood struct{ Warmup, Window, Patience time.Duration }

// Goodput is what the receiver of a Flood counted, in wall time.
type Goodput struct {
	Bytes   int64
	Elapsed time.Duration
}

// Query is a datagram that asks a satellite for its Energy.
type Query struct{ Round uint64 }

// Energy answers a Query.
type Energy struct {
	Round uint64
	State phoenix.State
}

// AskOrbits is a datagram that asks the mission centre for its Orbits.
type AskOrbits struct{}

// Orbits is a datagram with what the mission centre publishes for the orbital period from a time on.
type Orbits struct {
	From   time.Duration
	Planes []phoenix.Plane
}

// GotOrbits is a datagram that acknowledges Orbits.
type GotOrbits struct {
	Node phoenix.Node
	From time.Duration
}
