//go:build linux

package linkshaper

import (
	"bytes"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// The reference is a draw for each frame: the same chance at every place, and a binomial count for the packet.
func TestSplittingLosesFramesAsIndependentDrawsWould(t *testing.T) {
	const packets = 60_000
	random := rand.New(rand.NewPCG(5, 6))
	for _, c := range []struct {
		frames int
		loss   float64
	}{{2, 0.5}, {20, 0.01}, {45, 0.2}, {mostFrames, 0.002}} {
		byPlace, byCount := make([]int, c.frames), make([]int, c.frames+1)
		for range packets {
			s := splitting{current: doomedPacket{firstLost: drawFirstLost(c.loss, mostFrames, random), loss: c.loss}}
			lost := 0
			for place := 0; place < c.frames && s.current.firstLost > 0; place++ {
				if s.nextFrame(nil, queuedPacket{}, random).lost {
					byPlace[place]++
					lost++
				}
			}
			byCount[lost]++
		}
		expect := func(what string, i, got int, chance float64) {
			if want := packets * chance; math.Abs(float64(got)-want) > 5*math.Sqrt(want*(1-chance))+3 {
				t.Errorf("%+v: %s %d: %d times, want about %.0f", c, what, i, got, want)
			}
		}
		for place, got := range byPlace {
			expect("place", place, got, c.loss)
		}
		chance := math.Pow(1-c.loss, float64(c.frames))
		for count, got := range byCount {
			expect("count", count, got, chance)
			chance *= float64(c.frames-count) / float64(count+1) * c.loss / (1 - c.loss)
		}
	}
}

func TestRareLossLeavesOtherPacketsWholeAndInOrder(t *testing.T) {
	const batches, frames, loss = 500, 60, 0.002
	for _, ipv6 := range []bool{false, true} {
		l := newLab(t, Config{Backend: Queue, QueueTime: time.Second})
		l.ipv6 = ipv6
		a, b := l.chain(1, both(Shape{}))
		f := newFlow(t, a, b)
		if ipv6 {
			f = flow6(t, a, b)
		}
		l.set(both(Shape{Loss: loss}), l.links[0])
		for range batches {
			f.send(frames, 20)
		}
		got := f.receiveAll(l, l.links[0])
		checkLoss(t, len(got), batches*frames, loss)
		if !slices.IsSorted(got) {
			t.Error("frames overtook each other")
		}
		// Those that would lose a frame at the greatest length are split: 30 %.
		if held := l.stats().DelayedPackets; held > batches*frames/2 {
			t.Errorf("%d frames crossed as %d packets", batches*frames, held)
		}
		l.checkNoUnaskedDrops()
	}
}

func TestSplitPacketsCarryTCPsBytesUnharmed(t *testing.T) {
	l := newLab(t, Config{Backend: Queue})
	a, b := l.chain(2, both(Shape{RateBps: 1e9, Delay: 200 * time.Microsecond, Loss: 0.001}))
	check(t, a.SizeTCPPackets(1e9))
	data := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	sender, receiver := connectTCP(t, a, b)
	defer receiver.Close()
	check(t, receiver.SetDeadline(time.Now().Add(patience)))
	go func() {
		defer sender.Close()
		_, _ = sender.Write(data) // the receiver notices a failure
	}()
	got, err := io.ReadAll(receiver)
	check(t, err)
	if !bytes.Equal(got, data) {
		t.Errorf("%d bytes arrived, which differ from the %d sent", len(got), len(data))
	}
	l.checkNoUnaskedDrops()
}
