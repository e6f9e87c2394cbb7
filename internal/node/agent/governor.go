//go:build linux

package agent

import "time"

const (
	// queueShare, in scenario time, is how much each payload keeps in the queue of
	// its path's slowest link. It is a trade: more makes shares equal sooner, and
	// less lets more payloads through a buffer of 100 ms without loss.
	queueShare = 15 * time.Millisecond
	// leastQueueBytes is two of TCP's smallest packets, which on a slow link queue by themselves.
	leastQueueBytes = 2 * 2 * 1514
	// A queue of more than rivalShares for rivalRounds round trips is kept by
	// flows that do not yield, or by too many to fit.
	rivalShares, rivalRounds = 4, 5
)

// governor sets a payload's rate while a queue stands on its path, by the rule
// of FAST TCP (Wei et al., 2006): keep in flight what the path delivers in an
// empty round trip, plus a fixed amount. Flows that keep equal amounts in one
// queue get equal shares. Left to fill the buffer, they lose packets, and which
// of them does is chance. It has no memory beyond a round trip, so a stall of
// the host costs about its own length. Times are wall time.
type governor struct {
	share time.Duration // queueShare on the wall

	acked     []ackedAt     // over the last round trip
	longSince time.Duration // since when the queue has been a rival's
	long      bool
	rivalled  bool
}

type ackedAt struct {
	at    time.Duration
	bytes uint64
}

// reading is what a sender knows of its connection at one time.
type reading struct {
	ackedAt
	rtt, emptyRTT  time.Duration
	slowestBytesPS float64
}

// target returns how long a queue the connection keeps when it is alone on the path.
func (g *governor) target(slowestBytesPS float64) time.Duration {
	return max(g.share, time.Duration(leastQueueBytes/slowestBytesPS*float64(time.Second)))
}

// limit returns the bytes a second that the connection may send, if it is to be held back.
func (g *governor) limit(r reading) (bytesPS float64, limited bool) {
	g.acked = append(g.acked, r.ackedAt)
	for len(g.acked) > 2 && r.at-g.acked[1].at >= r.rtt {
		g.acked = g.acked[1:]
	}
	queue, target := r.rtt-r.emptyRTT, g.target(r.slowestBytesPS)
	if long := queue > rivalShares*target; long != g.long {
		g.long, g.longSince = long, r.at
	}
	// Yielding to a rival would starve the payload, so it competes until the queue is gone.
	standing := queue > target/3
	g.rivalled = standing && (g.rivalled || g.long && r.at-g.longSince > rivalRounds*r.rtt)
	oldest := g.acked[0]
	if !standing || g.rivalled || oldest.at == r.at {
		return 0, false
	}
	deliveredPS := float64(r.bytes-oldest.bytes) / (r.at - oldest.at).Seconds()
	return (deliveredPS*r.emptyRTT.Seconds() + r.slowestBytesPS*target.Seconds()) / r.rtt.Seconds(), true
}
