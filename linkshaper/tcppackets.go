//go:build linux

package linkshaper

import "strconv"

const segmentsSysctl = "ipv4/tcp_min_tso_segs"

// framesIn is an interface's limit in frames, since that in bytes does not suffice: TCP exceeds
// it to reach what SizeTCPPackets asks for, and such a packet crosses its whole path as single frames.
func (c Config) framesIn(packetBytes int) uint32 {
	const allHeaders, tcpAndIPHeaders = 256, 32 + 20 // with timestamps
	return uint32(min((packetBytes-allHeaders)/(c.MTU-tcpAndIPHeaders), mostFrames))
}

// tcpFrames returns how many frames TCP should put in a packet that is to cross
// a link of that rate whole. The host's cost is per packet, and TCP by itself
// makes one a millisecond at any speed. A rate of 0 stands for any link of the network.
func (c Config) tcpFrames(rateBps int64) int32 {
	const least, usual, most = 2, 32, 255 // the sysctl is one byte
	if rateBps == 0 {
		if c.SlowestRateBps == 0 {
			return usual
		}
		return min(c.tcpFrames(c.SlowestRateBps), usual)
	}
	inBurst := float64(rateBps) / 8 * c.BurstTime.Seconds() / float64(c.frameBytes())
	// Half the burst leaves the other half to make up for late timers.
	if inBurst < usual {
		return int32(max(inBurst/2, least))
	}
	return int32(min(max(inBurst/2, usual), most))
}

// SizeTCPPackets lets the namespace's TCP make packets that suit a rate, which
// should be that of the slowest link that they will cross: about half of
// Config.BurstTime. A rate of 0 restores the size that a namespace starts with.
func (ns *Namespace) SizeTCPPackets(rateBps int64) error {
	config := ns.network.config
	frames := config.tcpFrames(rateBps)
	ns.segments.Lock()
	defer ns.segments.Unlock()
	if frames == ns.segments.count || ns.segments.count == 0 && frames == config.tcpFrames(0) {
		return nil
	}
	err := ns.setSysctls(sysctl{name: segmentsSysctl, value: strconv.Itoa(int(frames))})
	if err == nil {
		ns.segments.count = frames
	}
	return err
}
