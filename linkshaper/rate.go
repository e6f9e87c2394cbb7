//go:build linux

package linkshaper

import (
	"cmp"
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// bucket is the setting of a token bucket filter (TBF), which limits the rate.
type bucket struct {
	bytesPerSecond uint64
	burstBytes     uint32
	packetBytes    uint32 // a larger GSO packet is split into frames
	limitBytes     uint32
}

const (
	// burstTime is how far a link may run ahead of its rate, to make up for
	// late timers. It also bounds the size of a packet: the kernel passes many
	// frames of a TCP stream around as one GSO packet, which is what makes fast
	// links cheap, but a slow link must deliver the frames one by one.
	burstTime = 4 * time.Millisecond

	// The largest GSO packet, and a bound on it with the headers of all its frames.
	bigTCPBytes        = 240 << 10
	largestPacketBytes = 256 << 10
	// Room for TCP's first window, however slow the link.
	minQueueFrames = 20
	ethernetHeader = 14

	// boundless is a rate, in bytes a second, at which any packet takes zero nanoseconds.
	boundless = 1 << 60

	bucketHandle = 0x1_0000
)

func (c Config) frameBytes() uint32 { return uint32(c.MTU + ethernetHeader) }

func (c Config) bucketFor(shape Shape) bucket {
	b := bucket{bytesPerSecond: uint64(cmp.Or(shape.RateBps, maxRateBps)+4) / 8}
	b.burstBytes = max(b.bytesIn(burstTime), 2*c.frameBytes())
	b.limitBytes = max(b.bytesIn(c.QueueTime), b.burstBytes, minQueueFrames*c.frameBytes())
	b.packetBytes = min(b.burstBytes, c.packetBytesFor(shape))
	return b
}

// packetBytesFor makes loss strike single frames, not runs of them.
func (c Config) packetBytesFor(shape Shape) uint32 {
	if shape.Loss > 0 {
		return c.frameBytes()
	}
	return largestPacketBytes
}

func (b bucket) bytesIn(d time.Duration) uint32 {
	return uint32(min(float64(b.bytesPerSecond)*d.Seconds(), math.MaxInt32))
}

// request sets the size of packets apart from the burst by means of TBF's
// second bucket: its size applies, while its boundless rate never does.
func (b bucket) request(index int32, parent, handle uint32, flags uint16) request {
	const linkLayerEthernet = 1
	options := nl.TcTbfQopt{
		Rate:     nl.TcRateSpec{Linklayer: linkLayerEthernet, Rate: uint32(min(b.bytesPerSecond, math.MaxUint32))},
		Peakrate: nl.TcRateSpec{Linklayer: linkLayerEthernet, Rate: math.MaxUint32},
		Limit:    b.limitBytes,
	}
	return request{what: "set the rate", module: "sch_tbf", kind: unix.RTM_NEWQDISC, flags: flags, parts: []part{
		&nl.TcMsg{Ifindex: index, Handle: handle, Parent: parent},
		textAttr(nl.TCA_KIND, "tbf"),
		nested(nl.TCA_OPTIONS,
			nl.NewRtAttr(nl.TCA_TBF_PARMS, options.Serialize()),
			uint64Attr(nl.TCA_TBF_RATE64, b.bytesPerSecond),
			uint64Attr(nl.TCA_TBF_PRATE64, boundless),
			uint32Attr(nl.TCA_TBF_BURST, b.burstBytes),
			uint32Attr(nl.TCA_TBF_PBURST, b.packetBytes)),
	}}
}

func (p *port) bucketRequest(b bucket, flags uint16) request {
	parent := uint32(netlink.HANDLE_ROOT)
	if p.ns.queue == nil {
		parent = netemHandle | 1
	}
	return b.request(p.index, parent, bucketHandle, flags)
}

// setBucket changes the rate. It needs ns.mu.
//
// A queued packet that is larger than the new burst would never get its tokens,
// and block the link for good. So the burst stays large enough until the queue
// is seen empty, which Apply checks on each call. While packets are queued, the
// size of the burst makes no difference to the rate.
func (p *port) setBucket(wanted bucket) error {
	if wanted == p.wanted {
		return nil
	}
	safe := wanted
	safe.burstBytes = max(wanted.burstBytes, min(p.bucket.burstBytes, largestPacketBytes))
	if err := p.ns.control.do(p.bucketRequest(safe, 0)); err != nil {
		return err
	}
	p.bucket, p.wanted = safe, wanted
	return p.shrinkBurst()
}

func (p *port) settle() error {
	p.ns.mu.Lock()
	defer p.ns.mu.Unlock()
	if p.ns.ports[p.index] == nil {
		return nil
	}
	return p.wrap(p.shrinkBurst())
}

func (p *port) shrinkBurst() error {
	if p.bucket == p.wanted {
		return nil
	}
	queued, err := p.queuedPackets()
	if err == nil && queued == 0 {
		if err = p.ns.control.do(p.bucketRequest(p.wanted, 0)); err == nil {
			p.bucket = p.wanted
			return nil
		}
	}
	n := p.ns.network
	n.mu.Lock()
	defer n.mu.Unlock()
	n.unsettled[p] = struct{}{}
	return err
}

func (p *port) queuedPackets() (queued uint32, err error) {
	const queueLengthOffset = 28 // in struct tc_stats
	list := request{what: "read the queues", kind: unix.RTM_GETQDISC, flags: unix.NLM_F_DUMP, parts: []part{&nl.TcMsg{}}}
	err = p.ns.control.ask(list, func(body []byte) {
		if header := nl.DeserializeTcMsg(body); header.Ifindex != p.index || header.Handle != bucketHandle {
			return
		}
		for kind, value := range attributes(body[nl.SizeofTcMsg:]) {
			if kind == nl.TCA_STATS {
				queued = native.Uint32(value[queueLengthOffset:])
			}
		}
	})
	return queued, err
}
