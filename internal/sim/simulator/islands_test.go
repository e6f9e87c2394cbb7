package simulator

import (
	"fmt"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
)

// Without ISLs, only the ground can join two satellites.
func TestSatellitesAreConnectedIfAndOnlyIfAPathJoinsThem(t *testing.T) {
	joined := map[bool]int{}
	for _, transit := range []bool{false, true} {
		c := topotest.New(t, topotest.Delta, 4, "constellation.shells.0.links=none", "ground_stations.min_elevation=5",
			"ground_stations.relay=true", fmt.Sprint("links.ground.transit=", transit))
		n := newNetwork(c, 0)
		n.links.Seek(0, topology.Conditions{})
		n.update(c.Snapshot(0, topology.Conditions{}), false)
		for a := range topology.NodeID(c.Satellites) {
			for b := range a {
				routed := n.route(a, b) != nil
				if n.connected(a, b) != routed {
					t.Fatalf("transit %v: %d and %d have a path: %v, and count as connected: %v", transit, a, b, routed, !routed)
				}
				if routed {
					joined[transit]++
				}
			}
		}
	}
	if joined[false] == 0 || joined[true] <= joined[false] {
		t.Errorf("pairs joined, by transit: %v", joined)
	}
}
