//go:build linux

package linkshaper

import (
	"cmp"
	"math"
	"time"

	"github.com/vishvananda/netlink/nl"
)

// bucket is the setting of a token bucket filter (TBF), which limits the rate.
type bucket struct {
	bytesPerSecond uint64
	burstBytes     uint32
	packetBytes    uint32 // a larger GSO packet is split into frames
	limitBytes     uint32
}

const (
	// The largest GSO packet, and a bound on it with the headers of all its frames.
	bigTCPBytes        = 240 << 10
	largestPacketBytes = 256 << 10
	plainGSOBytes      = 64 << 10 // the largest that a tunnel carries whole
	// mostFrames bounds the frames of a GSO packet on a veth. It leaves room for bigTCPBytes.
	mostFrames = 176
	// Room for TCP's first window, however slow the link.
	minQueueFrames = 20
	ethernetHeader = 14

	// unlimitedRate is a rate, in bytes a second, at which any packet takes zero nanoseconds.
	unlimitedRate = 1 << 60
	// kernelTick is the unit of the times that qdiscs report.
	kernelTick = 64 * time.Nanosecond
)

func (c Config) frameBytes() uint32 { return uint32(c.MTU + ethernetHeader) }

func (c Config) largestFrameBytes() uint32 { return c.frameBytes() + vlanTagBytes }

// bucketFor gives a link a burst, which makes up for late timers. It also bounds the size
// of a packet: the kernel passes many frames of a TCP stream around as one GSO packet,
// which is what makes fast links cheap, but a slow link must deliver them a few at a time.
func (c Config) bucketFor(shape Shape) bucket {
	b := bucket{bytesPerSecond: uint64(cmp.Or(shape.RateBps, maxRateBps)+4) / 8}
	b.burstBytes = max(b.bytesIn(c.BurstTime), 2*c.frameBytes())
	b.limitBytes = max(b.bytesIn(c.QueueTime), b.burstBytes, minQueueFrames*c.frameBytes())
	b.packetBytes = min(b.burstBytes, largestPacketBytes)
	return b
}

func (b bucket) bytesIn(d time.Duration) uint32 {
	return uint32(min(float64(b.bytesPerSecond)*d.Seconds(), math.MaxInt32))
}

// scaled keeps a share of the rate, the burst and the buffer, and at least leastBytes of the latter two.
func (b bucket) scaled(share float64, leastBytes uint32) bucket {
	b.bytesPerSecond = max(uint64(share*float64(b.bytesPerSecond)), 1)
	b.burstBytes = max(uint32(share*float64(b.burstBytes)), leastBytes)
	b.limitBytes = max(uint32(share*float64(b.limitBytes)), leastBytes)
	return b
}

// options limits the size of packets, independently of the burst, with TBF's second
// (peak) bucket: its size applies, while its unlimited rate never does.
func (b bucket) options() part {
	const linkLayerEthernet = 1
	fixed := nl.TcTbfQopt{
		Rate:     nl.TcRateSpec{Linklayer: linkLayerEthernet, Rate: uint32(min(b.bytesPerSecond, math.MaxUint32))},
		Peakrate: nl.TcRateSpec{Linklayer: linkLayerEthernet, Rate: math.MaxUint32},
		Limit:    b.limitBytes,
	}
	return nested(nl.TCA_OPTIONS,
		nl.NewRtAttr(nl.TCA_TBF_PARMS, fixed.Serialize()),
		uint64Attr(nl.TCA_TBF_RATE64, b.bytesPerSecond),
		uint64Attr(nl.TCA_TBF_PRATE64, unlimitedRate),
		uint32Attr(nl.TCA_TBF_BURST, b.burstBytes),
		uint32Attr(nl.TCA_TBF_PBURST, b.packetBytes))
}

// matches compares the options that the kernel reports. They give the burst as a time, and leave out the size of packets.
func (b bucket) matches(options []byte) bool {
	var fixed nl.TcTbfQopt
	var rate, peakRate uint64
	for kind, value := range attributes(options) {
		switch kind {
		case nl.TCA_TBF_PARMS:
			fixed = *nl.DeserializeTcTbfQopt(value)
		case nl.TCA_TBF_RATE64:
			rate = native.Uint64(value)
		case nl.TCA_TBF_PRATE64:
			peakRate = native.Uint64(value)
		}
	}
	burstTicks := float64(b.burstBytes) / float64(b.bytesPerSecond) / kernelTick.Seconds()
	sameBurst := burstTicks > math.MaxInt32 || math.Abs(float64(fixed.Buffer)-burstTicks) < 2+burstTicks/100
	return cmp.Or(rate, uint64(fixed.Rate.Rate)) == b.bytesPerSecond && peakRate == unlimitedRate && fixed.Limit == b.limitBytes && sameBurst
}
