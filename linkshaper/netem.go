//go:build linux

package linkshaper

import (
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
)

// netemBackend stacks three queueing disciplines on the sending interface:
//
//	splitter  a TBF with no limit, which splits the GSO packets that are too large for the link
//	netem     loss, then delay
//	limiter   a TBF with the rate and the buffer
//
// netem alone would lose a GSO packet whole. It also counts its buffer in
// packets, so that no one limit would suit both small and GSO packets.
//
// The limiter must never split a packet. Kernels from before December 2024 would
// count the pieces against netem's limit for ever, until the link takes no more.
type netemBackend struct{ config Config }

// Everything is in the qdiscs, so there is nothing to keep for a namespace or a port.

func (b netemBackend) attach(*Namespace) (shaper, error) { return netemShaper(b), nil }
func (netemBackend) stats() (Stats, error)               { return Stats{}, nil }
func (netemBackend) resetLateness()                      {}
func (netemBackend) warnings() []string                  { return nil }
func (netemBackend) close() error                        { return nil }

type netemShaper struct{ config Config }

func (netemShaper) hook([]*port) error { return nil }
func (netemShaper) unhook(*port) error { return nil }
func (netemShaper) canUnhook() bool    { return true }
func (netemShaper) audit() error       { return nil }
func (netemShaper) close()             {}

func (n netemShaper) shape(_ *port, s setting) stack {
	rate := n.config.bucketFor(s.out)
	// A frame that is lost on a wire has used its share of the rate and the buffer.
	// netem loses it before the limiter, so the limiter is scaled to the share that is left.
	if s.out.Loss > 0 && s.out.Loss < 1 {
		rate = rate.scaled(1-s.out.Loss, 2*n.config.frameBytes())
	}
	if s.out.Loss > 0 {
		rate.packetBytes = min(rate.packetBytes, n.config.largestFrameBytes()) // or loss would take runs of frames
	}
	split := bucket{bytesPerSecond: unlimitedRate / 2, burstBytes: largestPacketBytes, packetBytes: rate.packetBytes, limitBytes: largestPacketBytes}
	rate.packetBytes = largestPacketBytes
	return stack{
		splitter: {handle: splitterHandle, parent: netlink.HANDLE_ROOT, bucket: split},
		delayer:  {handle: netemHandle, parent: splitterHandle | 1, netem: n.config.netemFor(s.out, s.up)},
		limiter:  {handle: bucketHandle, parent: netemHandle | 1, bucket: rate},
	}
}

type netemSetting struct {
	delay, jitter time.Duration
	loss          uint32 // out of MaxUint32
	limitPackets  uint32
}

// delayGrain is what netem's delay is rounded to. A link between satellites
// changes by a few microseconds a second, so most changes then need no message.
const delayGrain = 20 * time.Microsecond

func (c Config) netemFor(shape Shape, up bool) netemSetting {
	if !up {
		shape.Loss = 1
	}
	// netem's default of 1,000 packets drops traffic that the link could carry.
	// Allow for a link full of the smallest frames, in whole seconds so that a
	// shorter delay rarely lowers the limit below what is in flight.
	const smallestFrameBytes = 42
	held := (shape.Delay + shape.Jitter + c.QueueTime).Truncate(time.Second) + 2*time.Second
	return netemSetting{
		delay:        shape.Delay.Round(delayGrain),
		jitter:       shape.Jitter,
		loss:         uint32(math.Round(shape.Loss * math.MaxUint32)),
		limitPackets: c.bucketFor(shape).bytesIn(held)/smallestFrameBytes + 1000,
	}
}

// Attributes that the netlink library does not name.
const netemLatency64, netemJitter64, netemSlot = 10, 11, 12

// options is encoded by hand: the library gives delay and jitter only as 32 bits of ticks.
func (s netemSetting) options() part {
	fixed := nl.TcNetemQopt{Limit: s.limitPackets, Loss: s.loss}
	return nested(nl.TCA_OPTIONS,
		raw(fixed.Serialize()),
		uint64Attr(netemLatency64, uint64(s.delay)),
		uint64Attr(netemJitter64, uint64(s.jitter)),
		// With any rate set, netem lets no packet overtake when the delay shrinks or varies.
		nl.NewRtAttr(nl.TCA_NETEM_RATE, append(nl.Uint32Attr(math.MaxUint32), make([]byte, 12)...)),
		uint64Attr(nl.TCA_NETEM_RATE64, unlimitedRate))
}

// matches compares the options that the kernel reports.
func (s netemSetting) matches(options []byte) bool {
	fixed := nl.DeserializeTcNetemQopt(options)
	found := netemSetting{loss: fixed.Loss, limitPackets: fixed.Limit}
	var rate uint64
	for kind, value := range attributes(options[nl.SizeofTcNetemQopt:]) {
		switch kind {
		case netemLatency64:
			found.delay = time.Duration(native.Uint64(value))
		case netemJitter64:
			found.jitter = time.Duration(native.Uint64(value))
		case nl.TCA_NETEM_RATE64:
			rate = native.Uint64(value)
		case nl.TCA_NETEM_REORDER, nl.TCA_NETEM_CORRUPT:
			if probability := native.Uint32(value); probability != 0 {
				return false
			}
		case nl.TCA_NETEM_LOSS, netemSlot:
			return false
		}
	}
	return found == s && rate == unlimitedRate && fixed.Duplicate == 0
}
