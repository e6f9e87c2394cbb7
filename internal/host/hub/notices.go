//go:build linux

package hub

import (
	"fmt"
	"sync"

	"github.com/phoenix-testbed/testbed/internal/node/wire"
)

// notices tells the user when a scheduler first has to do without an answer
// from the network. What happens to one satellite tends to happen to many.
type notices struct{ storedOrbits, unanswered sync.Once }

func (h *Hub) noteStoredOrbits(agent *agentState) {
	h.notices.storedOrbits.Do(func() {
		h.config.OnNotice(fmt.Sprintf("%s has not heard from the mission centre at %.1f s, so it takes the same orbit sets as if they were loaded beforehand. "+
			"So will any other satellite that the centre does not reach: Algorithm 1 stays in effect", agent.node.Name, h.Now().Seconds()))
	})
}

func (h *Hub) noteUnanswered(agent *agentState, m *wire.Unanswered) {
	h.notices.unanswered.Do(func() {
		h.config.OnNotice(fmt.Sprintf("%s had no answer from %d of the %d satellites that it queried at %.1f s, so its scheduler decides without them. "+
			"So will any other whose peers are down, out of reach or too slow", agent.node.Name, m.Missing, m.Asked, h.Now().Seconds()))
	})
}
