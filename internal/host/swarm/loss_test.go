//go:build linux

package swarm

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// fakeTunnel is one direction of a tunnel, whose counters are about to wrap.
type fakeTunnel struct {
	accounts               tunnelAccounts
	sent, received, flying uint32
	spell                  uint32
	reported               uint64
}

func newFakeTunnel() *fakeTunnel {
	return &fakeTunnel{accounts: tunnelAccounts{}, sent: math.MaxUint32 - 500, received: 77}
}

func (f *fakeTunnel) send(frames uint32) { f.sent, f.flying = f.sent+frames, f.flying+frames }
func (f *fakeTunnel) deliver()           { f.received, f.flying = f.received+f.flying, 0 }

func (f *fakeTunnel) read() []worker.TunnelCount {
	return []worker.TunnelCount{{Link: topology.Key(1, 2), Switches: f.spell, Sent: f.sent, Received: f.received}}
}

// compare has frames sent between the readings. Unless the receiver stalls, all arrive within the grace.
func (f *fakeTunnel) compare(busy uint32, stalled bool) {
	before := f.read()
	f.send(busy)
	sent := f.read()
	if !stalled {
		f.send(busy)
		f.deliver()
	}
	f.reported += f.accounts.take(before, sent, f.read())
}

func TestFramesInFlightOrOnALinkThatWasDownAreNotLost(t *testing.T) {
	random, f := rand.New(rand.NewPCG(1, 1)), newFakeTunnel()
	for round := range 1000 {
		f.send(random.Uint32N(5000))
		if random.IntN(10) == 0 {
			f.flying, f.spell = 0, f.spell+2
		}
		f.compare(random.Uint32N(3)*100, round%lossRounds > 0 && random.IntN(2) == 0)
		if f.reported > 0 {
			t.Fatalf("round %d reports %d frames", round, f.reported)
		}
	}
}

func TestLostFramesShowUnderLoadAndAreExactAtRest(t *testing.T) {
	f := newFakeTunnel()
	f.compare(0, false)
	const rounds, lostEach = 6, 50
	for range rounds {
		f.send(5000)
		f.flying -= lostEach
		f.compare(100, false)
	}
	if f.reported == 0 || f.reported > rounds*lostEach {
		t.Errorf("under load, %d of %d lost frames are reported", f.reported, rounds*lostEach)
	}
	for range lossRounds {
		f.compare(0, false)
	}
	f.spell += 2
	f.compare(0, false)
	if f.reported != rounds*lostEach {
		t.Errorf("at rest, %d of %d lost frames are reported", f.reported, rounds*lostEach)
	}
}
