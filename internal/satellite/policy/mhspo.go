package policy

import (
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/phoenix"
)

// The weights published by Zhang et al., doi 10.1109/TMC.2023.3269801.
const (
	penaltyWeight = 100   // V
	delayWeight   = 0.005 // ρd, per second
	energyWeight  = 0.995 // ρe, per joule
)

// maxWalk bounds the round trips that one decision takes.
const maxWalk = 16

// mhspo reconstructs multi-hop satellite peer offloading, a Lyapunov
// drift-plus-penalty rule that is blind to sunlight. A task moves one hop at a
// time while that costs less than computing it where it is, and while it would
// finish no later there. The source makes that walk by queries, then sends the
// payload to where the walk ends.
//
// The forwarding queue is taken to stand at its set point θ, so the terms in
// Q̃ = Qf − θ vanish. Otherwise the last θ tasks of a pass would wait for ever.
type mhspo struct{ visited, peers []phoenix.Node }

func (m *mhspo) Place(view *phoenix.View, task phoenix.Task) phoenix.Node {
	power := view.Self.Power
	hop := task.SendTime(view.Self.ISLRateBps)
	moveCost := penalty(hop, power.ISL.Over(hop))
	// The drift term s·Qb, with both in megabits and the backlog taken to
	// consist of tasks like this one.
	megabits := float64(task.SizeBytes) * 8 / float64(view.Self.ISLRateBps) * 1000
	computeCost := func(at *phoenix.State) float64 {
		queued := megabits * float64(at.Backlog) / float64(max(task.Compute, 1))
		return megabits*queued + penalty(at.Backlog+task.Compute, power.Compute.Over(task.Compute))
	}

	here := view.State
	m.visited = append(m.visited[:0], here.Node)
	for step := 0; step < maxWalk && here.Backlog >= hop; step++ {
		m.peers = m.peers[:0]
		for _, node := range here.Neighbours {
			if node != phoenix.Nobody && !slices.Contains(m.visited, node) {
				m.peers = append(m.peers, node)
			}
		}
		m.visited = append(m.visited, m.peers...)
		answers := view.Ask(m.peers)
		best, lowest := -1, computeCost(&here)
		for i := range answers {
			there := &answers[i]
			if cost := moveCost + computeCost(there); cost < lowest && hop+there.Backlog <= here.Backlog {
				best, lowest = i, cost
			}
		}
		if best < 0 {
			break
		}
		here = answers[best]
	}
	return here.Node
}

func penalty(delay time.Duration, energy phoenix.Joules) float64 {
	return penaltyWeight * (delayWeight*delay.Seconds() + energyWeight*float64(energy))
}
