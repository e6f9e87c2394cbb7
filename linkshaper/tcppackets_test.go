//go:build linux

package linkshaper

import (
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

// An interface counts the packets that arrive, after the sender and the bucket have split those that were too large.
func TestTCPsPacketsCrossALinkWhole(t *testing.T) {
	for name, c := range map[string]struct {
		config      Config
		rateBps     int64
		tuned       bool
		bytes       int
		least, most uint64 // bytes in a packet, in the mean
	}{
		"a slow link":   {Config{SlowestRateBps: 40e6}, 40e6, false, 400e3, 5000, 20e3},
		"a dilated one": {Config{SlowestRateBps: 40e6, BurstTime: 40 * time.Millisecond, QueueTime: time.Second}, 40e6, false, 400e3, 14e3, 200e3},
		"a fast one":    {Config{}, 2e9, true, 30e6, 10e3, bigTCPBytes},
		"with tunnels":  {Config{MTU: 1450, Tunnels: true}, 1e9, true, 20e6, 10e3, plainGSOBytes},
	} {
		c.config.Backend, c.config.CongestionControl = Queue, "reno" // BBR sizes its packets itself
		l := newLab(t, c.config)
		a, b := l.chain(1, both(Shape{RateBps: c.rateBps, Delay: 10 * time.Millisecond}))
		if c.tuned {
			check(t, a.SizeTCPPackets(c.rateBps))
		}
		timeTransfer(t, a, b, c.bytes)
		var arrived uint64
		check(t, b.Do(func() error {
			link, err := netlink.LinkByName(l.links[0].ports[1].name)
			if err == nil {
				arrived = link.Attrs().Statistics.RxPackets
			}
			return err
		}))
		if size := uint64(c.bytes) / max(arrived, 1); size < c.least || size > c.most {
			t.Errorf("%s: %d packets arrived, of %d bytes on average", name, arrived, size)
		}
	}
}

func TestTCPsPacketsFitTheBucketAtAnyRate(t *testing.T) {
	for _, burst := range []time.Duration{4 * time.Millisecond, 40 * time.Millisecond} {
		config := Config{MTU: 1500, BurstTime: burst}
		for rate := int64(1e3); rate < 1e11; rate += rate / 10 {
			config.SlowestRateBps = rate
			fits := config.bucketFor(Shape{RateBps: rate}).burstBytes / config.frameBytes()
			if tuned, usual := config.tcpFrames(rate), config.tcpFrames(0); uint32(tuned) > fits || usual > tuned || usual < 2 {
				t.Fatalf("%d bit/s, burst %v: %d and %d frames, but %d fit", rate, burst, tuned, usual, fits)
			}
		}
	}
}
