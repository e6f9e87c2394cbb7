//go:build linux

package linkshaper

import "strconv"

const (
	segmentsSysctl = "ipv4/tcp_min_tso_segs"
	// usualSegments fit the bucket of a link of 100 Mbit/s.
	usualSegments = 32
	mostSegments  = 255 // the sysctl is one byte
)

// SizeTCPPackets lets the namespace's TCP make packets of 2 ms at a rate, which
// should be that of the slowest link that they will cross. The host pays by the
// packet, and TCP by itself makes one a millisecond. A rate of 0 restores the
// size that a namespace starts with, which is also the least.
func (ns *Namespace) SizeTCPPackets(rateBps int64) error {
	frames := float64(rateBps) / 8 * (burstTime / 2).Seconds() / float64(ns.network.config.frameBytes())
	segments := int32(min(max(frames, usualSegments), mostSegments))
	ns.segments.Lock()
	defer ns.segments.Unlock()
	if segments == max(ns.segments.count, usualSegments) {
		return nil
	}
	err := ns.Do(func() error {
		return ns.wrap(ns.network.proc.write(sysctl{name: segmentsSysctl, value: strconv.Itoa(int(segments))}))
	})
	if err == nil {
		ns.segments.count = segments
	}
	return err
}
