//go:build linux

package swarm

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

const (
	lossInterval = time.Second
	// lossGrace is how long a frame may take to arrive, beyond the underlay's delay.
	lossGrace = 50 * time.Millisecond
	// lossRounds is how many comparisons in a row must miss a frame, so that a stall of a host loses none.
	lossRounds = 3
	// lastLossWait bounds the comparisons after the end of a run.
	lastLossWait = 3 * time.Second
)

// tunnelAccount compares the two ends of one direction of a tunnel, over one
// span in which it stays up. Counters wrap, so only their differences are used.
//
// The sender's count is read between two readings of the receiver's. Against
// the earlier one the shortfall can only be too large, and against the later
// one only too small. So the least of the former covers all that was missing
// before the account was opened, and what the latter has beyond that was lost.
type tunnelAccount struct {
	switches      [2]uint32 // at the sender and the receiver
	missingBefore uint32
	recent        [lossRounds]int32
	lost          int32
}

// take returns how many more frames are now known to be lost.
func (a *tunnelAccount) take(receivedBefore, sent, receivedAfter uint32) uint64 {
	if atMost := sent - receivedBefore; int32(atMost-a.missingBefore) < 0 {
		a.missingBefore = atMost
	}
	copy(a.recent[:], a.recent[1:])
	a.recent[lossRounds-1] = int32(sent - receivedAfter - a.missingBefore)
	more := max(slices.Min(a.recent[:])-a.lost, 0)
	a.lost += more
	return uint64(more)
}

// tunnelAccounts holds the accounts of the tunnels from one host to another.
type tunnelAccounts map[topology.LinkKey]*tunnelAccount

// take leaves out a tunnel that went up or down meanwhile, since the hosts do
// not switch it at the same instant, and a link that is down may drop frames.
func (b tunnelAccounts) take(before, sent, after []worker.TunnelCount) (lost uint64) {
	earlier, later := byLink(before), byLink(after)
	for _, from := range sent {
		first, wasUp := earlier[from.Link]
		last, isUp := later[from.Link]
		if !wasUp || !isUp || first.Switches != last.Switches {
			continue
		}
		switches := [2]uint32{from.Switches, last.Switches}
		if b[from.Link] == nil || b[from.Link].switches != switches {
			b[from.Link] = &tunnelAccount{switches: switches, missingBefore: from.Sent - first.Received}
		}
		lost += b[from.Link].take(first.Received, from.Sent, last.Received)
	}
	return lost
}

func byLink(counts []worker.TunnelCount) map[topology.LinkKey]worker.TunnelCount {
	found := make(map[topology.LinkKey]worker.TunnelCount, len(counts))
	for _, count := range counts {
		found[count.Link] = count
	}
	return found
}

// lossWatch counts the frames that other hosts sent to one, and that never arrived.
type lossWatch struct {
	receiver *remote
	lost     atomic.Uint64
}

// follow compares counts until over is closed, and then a last time. Ending ctx ends it at once.
func (w *lossWatch) follow(ctx context.Context, over <-chan struct{}) {
	var senders sync.WaitGroup
	defer senders.Wait()
	for _, sender := range w.receiver.peers {
		if sender != w.receiver {
			senders.Go(func() { w.followSender(ctx, sender, over) })
		}
	}
}

func (w *lossWatch) followSender(ctx context.Context, sender *remote, over <-chan struct{}) {
	accounts := tunnelAccounts{}
	ticker := time.NewTicker(lossInterval)
	defer ticker.Stop()
	for !sender.line.isEnded() {
		w.compare(ctx, sender, accounts)
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		case <-over:
			for range lossRounds {
				w.compare(ctx, sender, accounts)
			}
			return
		}
	}
}

// compare orders the readings by its own calls, so it needs no common clock.
// It skips a round in which a host does not answer; the run reports a lost host.
func (w *lossWatch) compare(ctx context.Context, sender *remote, accounts tunnelAccounts) {
	receiver := w.receiver
	if sender.line.isEnded() {
		return
	}
	before, err := receiver.Tunnels(ctx, sender.self)
	if err != nil || len(before) == 0 {
		return
	}
	sent, err := sender.Tunnels(ctx, receiver.self)
	if err != nil {
		return
	}
	if !clock.Sleep(ctx, lossGrace+receiver.underlay.Hosts[sender.self].Delay) {
		return
	}
	if after, err := receiver.Tunnels(ctx, sender.self); err == nil {
		w.lost.Add(accounts.take(before, sent, after))
	}
}
