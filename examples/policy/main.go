// Command policy is testbed with one more scheduling policy, "sunny-neighbour":
//
//	go run . compare oneweb-winter --policies sunny-neighbour,local,phoenix --duration 2h
package main

import (
	"os"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed"
	"github.com/phoenix-testbed/testbed/phoenix"
)

func main() {
	phoenix.Register("sunny-neighbour", func(phoenix.Satellite) phoenix.Policy { return sunnyNeighbour{} })
	os.Exit(testbed.Main())
}

// sunnyNeighbour keeps a task in sunlight. In eclipse it hands the task to the
// sunlit satellite of its own plane that has the least to do.
type sunnyNeighbour struct{}

func (sunnyNeighbour) Place(view *phoenix.View, _ phoenix.Task) phoenix.Node {
	if view.Sunlight.Holds(view.Now) {
		return view.Self.Node
	}
	peers := view.Planes[view.Self.Plane].Satellites()
	peers = slices.DeleteFunc(peers, func(peer phoenix.Node) bool { return peer == view.Self.Node })

	best, least := view.Self.Node, phoenix.Never
	for _, peer := range view.Ask(peers) {
		// In the emulator an answer is a little younger than the view.
		if sunlit := peer.Sun.From <= view.Now+time.Second; sunlit && peer.Backlog < least {
			best, least = peer.Node, peer.Backlog
		}
	}
	return best
}
