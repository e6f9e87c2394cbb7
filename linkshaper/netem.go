//go:build linux

package linkshaper

import (
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The Netem back end stacks three queueing disciplines on the sending interface:
//
//	splitter  a TBF with no limit, which splits GSO packets on a lossy link
//	netem     loss, then delay
//	bucket    the rate
//
// netem alone would lose a GSO packet whole. It also counts its buffer in
// packets, so that no one limit would suit both small and GSO packets.
const (
	splitterHandle = 0x3_0000
	netemHandle    = 0x2_0000
)

type netemSetting struct {
	packetBytes   uint32 // of the splitter
	delay, jitter time.Duration
	loss          uint32 // out of MaxUint32
	limitPackets  uint32
}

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
		packetBytes:  c.packetBytesFor(shape),
		delay:        shape.Delay,
		jitter:       shape.Jitter,
		loss:         uint32(math.Round(shape.Loss * math.MaxUint32)),
		limitPackets: c.bucketFor(shape).bytesIn(held)/smallestFrameBytes + 1000,
	}
}

// requests returns the splitter's request, then netem's.
func (s netemSetting) requests(index int32, flags uint16) []request {
	// Attributes that the netlink library does not name.
	const latency64, jitter64 = 10, 11
	splitter := bucket{bytesPerSecond: boundless / 2, burstBytes: largestPacketBytes, packetBytes: s.packetBytes, limitBytes: largestPacketBytes}
	fixed := nl.TcNetemQopt{Limit: s.limitPackets, Loss: s.loss}
	options := nested(nl.TCA_OPTIONS,
		raw(fixed.Serialize()),
		uint64Attr(latency64, uint64(s.delay)),
		uint64Attr(jitter64, uint64(s.jitter)),
		// With any rate set, netem lets no packet overtake when the delay shrinks or varies.
		nl.NewRtAttr(nl.TCA_NETEM_RATE, append(nl.Uint32Attr(math.MaxUint32), make([]byte, 12)...)),
		uint64Attr(nl.TCA_NETEM_RATE64, boundless))
	return []request{
		splitter.request(index, netlink.HANDLE_ROOT, splitterHandle, flags),
		{what: "set the delay with netem", module: "sch_netem", kind: unix.RTM_NEWQDISC, flags: flags, parts: []part{
			&nl.TcMsg{Ifindex: index, Handle: netemHandle, Parent: splitterHandle | 1}, textAttr(nl.TCA_KIND, "netem"), options,
		}},
	}
}

// setNetem needs ns.mu.
func (p *port) setNetem(s netemSetting) error {
	if s == p.netem {
		return nil
	}
	requests := s.requests(p.index, 0)
	if s.packetBytes == p.netem.packetBytes {
		requests = requests[1:]
	}
	if err := p.ns.control.do(requests...); err != nil {
		return err
	}
	p.netem = s
	return nil
}
