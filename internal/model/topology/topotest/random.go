package topotest

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Random draws a scenario of 12 to 20 satellites, too few to cover its 3 to 5
// stations. The settings come after those that are drawn.
func Random(t testing.TB, random *rand.Rand, sets ...string) *topology.Constellation {
	t.Helper()
	oneOf := func(words ...string) string { return words[random.IntN(len(words))] }
	shell := fmt.Sprintf("{pattern: %s, planes: %d, per_plane: %d, altitude: %dkm, inclination: %d, phasing: 1, links: %s}",
		oneOf("star", "delta"), 3+random.IntN(2), 4+random.IntN(2), 3000+random.IntN(2500), 30+random.IntN(60), oneOf("grid", "grid", "nearest"))
	return New(t, shell, 3+random.IntN(3), append([]string{
		"duration=10h",
		"routing=" + oneOf("shortest-delay", "min-hop"),
		"ground_stations.min_elevation=" + oneOf("5", "25"),
		"ground_stations.antennas=" + oneOf("1", "2"),
		"ground_stations.handover=" + oneOf("hold", "nearest"),
		"ground_stations.handover_gap=" + oneOf("0s", "3s", "5m"),
		"ground_stations.relay=" + oneOf("true", "false"),
		"links.isl.rate=" + oneOf("4Mbps", "20Mbps"),
		"links.gsl.rate=" + oneOf("2Mbps", "8Mbps"),
		"links.ground.delay=" + oneOf("0s", "1ms", "5ms"),
	}, sets...)...)
}

// Disturbance draws a change that passes Check. It never makes a link faster
// than light, and loses no packet.
func Disturbance(s *topology.Snapshot, random *rand.Rand) topology.Change {
	c := s.Constellation
	for len(s.Links) > 0 {
		node := topology.NodeID(random.IntN(len(c.Nodes)))
		link := s.Links[random.IntN(len(s.Links))]
		from, to := link.A, link.B
		if random.IntN(2) == 0 {
			from, to = to, from
		}
		// No two nodes are 24,000 km apart.
		delay := time.Duration((24_000 + 6000*random.Float64()) / c.Scenario.PropagationKmPerS * float64(time.Second))
		rate := units.Rate(1+random.IntN(3)) * units.Mbps
		changes := []topology.Change{
			{Op: topology.FailNodes, Nodes: []topology.NodeID{node}},
			{Op: topology.FailNodes, Nodes: c.Sample(0.2, random.Int64())},
			{Op: topology.FailLink, From: from, To: to},
			{Op: topology.FailLink, From: from, To: to},
			{Op: topology.RecoverAll},
			{Op: topology.ShapeLink, From: from, To: to, OneWay: true, Override: topology.Override{Delay: &delay}},
			{Op: topology.ShapeLink, From: from, To: to, Override: topology.Override{Rate: &rate}},
			{Op: topology.PinHop, From: from, Via: to, To: node},
			{Op: topology.SetGap, Gap: time.Duration(random.IntN(600)) * time.Second, At: s.At},
		}
		if change := changes[random.IntN(len(changes))]; c.Check(change) == nil && c.Nodes[change.Via].Forwarding != topology.ForwardsNothing {
			return change
		}
	}
	return topology.Change{Op: topology.RecoverAll}
}

// Light returns the time that a signal takes on the straight line between two
// nodes, through the Earth if need be. It is 0 if either has no position.
func Light(s *topology.Snapshot, a, b topology.NodeID) time.Duration {
	if !s.Placed(a) || !s.Placed(b) {
		return 0
	}
	return time.Duration(s.Positions[a].Distance(s.Positions[b]) / s.Constellation.Scenario.PropagationKmPerS * float64(time.Second))
}
