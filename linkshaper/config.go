//go:build linux

package linkshaper

import (
	"cmp"
	"fmt"
	"time"
)

// Backend is a way to delay and lose packets.
type Backend string

const (
	// Auto takes Queue where the host has all that it needs, otherwise Netem,
	// and as a last resort Queue with what there is.
	Auto Backend = "auto"
	// Netem uses the kernel's netem queueing discipline.
	Netem Backend = "netem"
	// Queue holds packets in a netfilter queue, and releases them from a thread of this process.
	Queue Backend = "queue"
)

// Config holds what all of a network's namespaces and links share. The zero value is valid.
type Config struct {
	Backend Backend // default Auto; the hosts at both ends of a tunnel need the same one
	MTU     int     // of every link; default 1500. See TunnelMTU
	// Tunnels says that some paths cross hosts. It only affects speed: TCP's
	// packets then stay within 64 KiB, since a tunnel splits larger ones into frames.
	Tunnels bool

	// QueueTime sizes the buffer before each link: what its rate sends in this time. Default 100 ms.
	QueueTime time.Duration
	// BurstTime is how far an idle link may run ahead of its rate. Default 4 ms.
	// A GSO packet that takes longer than this is split into frames, which costs CPU.
	BurstTime time.Duration
	// SlowestRateBps is the rate of the slowest kind of link. TCP's packets are
	// sized to cross it whole. Default: the rate at which 32 frames just fit BurstTime.
	SlowestRateBps int64
	// PeakRateBps and PeakRTT size the TCP buffers, so that one connection can
	// fill the fastest and longest path. Defaults 1 Gbit/s and 300 ms.
	PeakRateBps int64
	PeakRTT     time.Duration
	// CongestionControl is TCP's algorithm; default the host's. See Network.CongestionControl.
	CongestionControl string

	// RoutingDaemon prepares links for a routing protocol. Each interface
	// carries its node's address, with the other end's as its peer, and loses
	// its carrier while the link is down. That drops the packets in flight.
	RoutingDaemon bool
	// Seed starts the Queue back end's draws for loss and jitter.
	Seed uint64
}

func (c Config) withDefaults() (Config, error) {
	c.Backend = cmp.Or(c.Backend, Auto)
	c.MTU = cmp.Or(c.MTU, 1500)
	c.QueueTime = cmp.Or(c.QueueTime, 100*time.Millisecond)
	c.BurstTime = cmp.Or(c.BurstTime, 4*time.Millisecond)
	c.PeakRateBps = cmp.Or(c.PeakRateBps, 1e9)
	c.PeakRTT = cmp.Or(c.PeakRTT, 300*time.Millisecond)
	switch {
	case c.Backend != Auto && c.Backend != Netem && c.Backend != Queue:
		return c, fmt.Errorf("unknown delay back end %q; use auto, queue or netem", c.Backend)
	case c.MTU < 1280 || c.MTU > 65000:
		return c, fmt.Errorf("an MTU of %d is out of range; use 1280 to 65000", c.MTU)
	case c.QueueTime < 0 || c.PeakRateBps < 0 || c.PeakRTT < 0:
		return c, fmt.Errorf("queue time %v, peak rate %d bit/s and peak RTT %v must not be negative", c.QueueTime, c.PeakRateBps, c.PeakRTT)
	case c.BurstTime < 0 || c.SlowestRateBps < 0:
		return c, fmt.Errorf("burst time %v and slowest rate %d bit/s must not be negative", c.BurstTime, c.SlowestRateBps)
	}
	return c, nil
}

// Shape is what one direction of a link does to packets. It never reorders them.
type Shape struct {
	RateBps int64 // bits a second, Ethernet headers included; 0 for no limit
	Delay   time.Duration
	Jitter  time.Duration // each delay is drawn evenly from Delay ± Jitter, and is never negative
	Loss    float64       // the chance that a packet is lost, from 0 to 1
}

// State is the condition of a link. A link that is down takes no new packets,
// but delivers those in flight.
type State struct {
	Up     bool
	AB, BA Shape // from end A to end B, and back
}

const (
	minRateBps = 8 // the kernel counts whole bytes a second
	maxRateBps = 1e12
	maxDelay   = time.Hour
	maxJitter  = 2 * time.Second // netem draws it as 32 bits of nanoseconds
)

// Validate reports a value that AddLinks and Apply would refuse.
func (s State) Validate() error {
	return cmp.Or(s.AB.validate(), s.BA.validate())
}

func (s Shape) validate() error {
	switch {
	case s.RateBps != 0 && (s.RateBps < minRateBps || s.RateBps > maxRateBps):
		return fmt.Errorf("a rate of %d bit/s is out of range; use 8 bit/s to 1 Tbit/s", s.RateBps)
	case s.Delay < 0 || s.Delay > maxDelay:
		return fmt.Errorf("a delay of %v is out of range; use 0 to %v", s.Delay, maxDelay)
	case s.Jitter < 0 || s.Jitter > maxJitter:
		return fmt.Errorf("a jitter of %v is out of range; use 0 to %v", s.Jitter, maxJitter)
	case !(s.Loss >= 0 && s.Loss <= 1):
		return fmt.Errorf("a loss of %v is out of range; use 0 to 1", s.Loss)
	}
	return nil
}
