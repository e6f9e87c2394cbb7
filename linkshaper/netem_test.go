//go:build linux

package linkshaper

import (
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func packetsReceived(t *testing.T, ns *Namespace) (packets int) {
	check(t, ns.Do(func() error {
		link, err := netlink.LinkByIndex(int(ns.sortedPorts()[0].index))
		if err == nil {
			packets = int(link.Attrs().Statistics.RxPackets)
		}
		return err
	}))
	return packets
}

// Kernels from before December 2024 count each piece that netem's child makes against netem's limit, for ever.
func TestShapeLinkOutlivesManySplitPackets(t *testing.T) {
	const frames, rounds = 60, 70 // well over the limit of 2,190 packets at this rate
	l := newLab(t, Config{QueueTime: 200 * time.Millisecond})
	a, b := l.chain(1, both(Shape{RateBps: 200e3}))
	f := newFlow(t, a, b)
	for range rounds {
		f.send(frames, 12) // with their headers, more than the burst
		if got := len(f.receive(frames, patience)); got != frames {
			t.Fatalf("the link stopped after %d frames", f.sent-frames+got)
		}
		// A change fills the bucket, which saves waiting for it.
		l.set(both(Shape{RateBps: 200e3 + 8*int64(f.sent/frames)}), l.links[0])
	}
}

// This fails on a new kernel too if netem's child splits a packet.
func TestShapeSplitsPacketsOnlyAsTheyEnter(t *testing.T) {
	const packets, frames = 5, 8
	fast, slow := Shape{RateBps: 1e9, Delay: time.Second}, Shape{RateBps: 1e6, Delay: time.Second}
	l := newLab(t, Config{QueueTime: time.Second})
	a, b := l.chain(1, both(Shape{}))
	probe, f := newFlow(t, a, b), newFlow(t, a, b)
	probe.send(frames, 1000)
	probe.receive(frames, patience)
	if packetsReceived(t, b) != 1 {
		testenv.Lacking(t, "needs a veth that keeps UDP's GSO packets whole")
	}
	l.set(both(fast), l.links[0])
	for range packets {
		f.send(frames, 1000)
	}
	l.set(both(slow), l.links[0])
	// These are too large for the new rate, though not for the burst that is kept for those in flight.
	for range packets {
		f.send(frames, 1000)
	}
	for range f.sent {
		check(t, l.Apply(nil))
		if len(f.receive(1, patience)) != 1 {
			t.Fatal("a frame was lost")
		}
	}
	if got, want := packetsReceived(t, b)-1, packets+packets*frames; got != want {
		t.Errorf("%d packets arrived, want %d: those in flight whole, and the later ones in frames", got, want)
	}
}

func TestNetemSplitsNothingBelowTheRoot(t *testing.T) {
	config, err := Config{}.withDefaults()
	check(t, err)
	for rate := int64(minRateBps); rate <= maxRateBps; rate *= 3 {
		for _, loss := range []float64{0, 1e-6, 0.5, 0.999, 1} {
			s := netemShaper{config}.shape(nil, setting{up: true, out: Shape{RateBps: rate, Loss: loss}})
			if passed, child := s[splitter].bucket.packetBytes, s[limiter].bucket; passed > min(child.packetBytes, child.burstBytes, child.limitBytes) {
				t.Errorf("%d bit/s, loss %v: packets of %d bytes reach the limiter %+v", rate, loss, passed, child)
			}
		}
	}
}

func TestNetemNeedsNoMessageForASmallChange(t *testing.T) {
	config, err := Config{}.withDefaults()
	check(t, err)
	var last stack
	messages := 0
	for delay := 3 * time.Millisecond; delay < 4*time.Millisecond; delay += time.Microsecond {
		s := netemShaper{config}.shape(nil, setting{up: true, out: Shape{RateBps: 1e9, Delay: delay}})
		if off := s[delayer].netem.delay - delay; off.Abs() > 10*time.Microsecond {
			t.Fatalf("a delay of %v is off by %v", delay, off)
		}
		if s != last {
			last, messages = s, messages+1
		}
	}
	if messages > 51 {
		t.Errorf("1,000 steps of a microsecond took %d messages", messages)
	}
}
