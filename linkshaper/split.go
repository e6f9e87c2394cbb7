//go:build linux

package linkshaper

import (
	"math"
	"math/rand/v2"
)

// A link loses single frames, but splitting every GSO packet for that would cost
// as much as if there were none. So the delay line draws the place of the first
// lost frame, and has the kernel split only the packets that may reach that far.
// Losses have no memory, so drawing anew for each packet gives every frame
// the same chance as a draw of its own.

// drawFirstLost returns the place of the first lost frame, from 1, or 0 if it lies beyond mostFrames.
func drawFirstLost(loss float64, mostFrames int, random *rand.Rand) int {
	spared := math.Log(1-random.Float64()) / math.Log1p(-loss) // its whole part is geometric
	if spared >= float64(mostFrames) {
		return 0
	}
	return int(spared) + 1
}

// serialsOfASplit are set aside for the frames of a packet, so that they keep its place in the order.
const serialsOfASplit = math.MaxUint16

// doomedPacket is a GSO packet that loses a frame, if it is long enough.
type doomedPacket struct {
	heldRun
	firstLost int
	loss      float64 // the chance for each frame after that
}

// splitting is owned by the delay line's thread.
type splitting struct {
	waiting []doomedPacket
	current doomedPacket
	frames  int // of current, so far
}

// splitAll takes one packet at a time, since a frame's notice does not say which
// packet it is from. The notices are all there when the verdict's call returns.
func (d *delayLine) splitAll() error {
	s := &d.splitting
	// Reading may find more such packets. They too go before any release, or others could overtake them.
	for i := 0; i < len(s.waiting) && !d.stopping.Load(); i++ {
		s.current, s.frames = s.waiting[i], 0
		q := s.current.queue
		q.addVerdict(nfqVerdict, s.current.first, 1, s.current.index, splitQueueNumber<<16|verdictQueue)
		if err := q.sendVerdicts(); err != nil {
			return err
		}
		if err := d.read(q, math.MaxInt, d.poller.now()); err != nil {
			return err
		}
	}
	s.waiting = s.waiting[:0]
	return nil
}

// nextFrame decides on the next frame of the current packet.
func (s *splitting) nextFrame(q *packetQueue, n queuedPacket, random *rand.Rand) heldRun {
	s.frames++
	frame := heldRun{due: s.current.due, serial: s.current.serial + uint64(s.frames), queue: q, first: n.id, count: 1, index: n.index}
	if s.frames == s.current.firstLost || s.frames > s.current.firstLost && random.Float64() < s.current.loss {
		frame.due, frame.lost = 0, true
	}
	return frame
}
