//go:build linux

package linkshaper

import (
	"testing"
	"time"
)

// The interface counts the packets that leave the bucket, and the bucket splits those that are too large.
func TestTCPsPacketsCrossASlowLinkWhole(t *testing.T) {
	const bytes = 400_000
	for name, c := range map[string]struct {
		config Config
		frames int // at least, in the mean
	}{
		"a slow link":   {Config{SlowestRateBps: 40e6}, 4},
		"a dilated one": {Config{SlowestRateBps: 40e6, BurstTime: 40 * time.Millisecond, QueueTime: time.Second}, 10},
	} {
		c.config.Backend, c.config.CongestionControl = Queue, "cubic"
		l := newLab(t, c.config)
		a, b := l.chain(1, State{Up: true, AB: Shape{RateBps: 40e6, Delay: 10 * time.Millisecond}, BA: Shape{Delay: 10 * time.Millisecond}})
		timeTransfer(t, a, b, bytes)
		counters, err := a.Counters()
		check(t, err)
		const headerBytes, segmentBytes = 66, 1448
		if packets := int(counters[0].TxBytes-bytes) / headerBytes; packets*c.frames > bytes/segmentBytes {
			t.Errorf("%s: %d frames crossed as %d packets", name, bytes/segmentBytes, packets)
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
