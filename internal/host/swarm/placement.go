package swarm

import (
	"math"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// place returns the host of each node, by NodeID. Weights are the hosts'
// sizes, all above zero.
//
// Each host takes a run of neighbouring planes, so that a grid is cut once
// between two hosts. The stations stay with the mission centre on host 0: the
// fibre between them may be shorter than the underlay, which a GSL never is.
// Planes are split only where there are fewer of them than hosts.
func place(constellation *topology.Constellation, weights []float64) []int {
	groups := constellation.Planes
	if len(groups) < len(weights) {
		groups = make([][]topology.NodeID, constellation.Satellites)
		for id := range groups {
			groups[id] = []topology.NodeID{topology.NodeID(id)}
		}
	}
	sizes := make([]int, len(groups))
	for i, group := range groups {
		sizes[i] = len(group)
	}
	owner := make([]int, len(constellation.Nodes))
	for i, host := range divide(sizes, len(constellation.Nodes)-constellation.Satellites, weights) {
		for _, id := range groups[i] {
			owner[id] = host
		}
	}
	return owner
}

// divide gives each group a host, in order. Host 0 already holds some nodes.
// Every host gets a group while there are enough of them.
func divide(sizes []int, held int, weights []float64) []int {
	nodesLeft, weightLeft := held, 0.0
	for _, size := range sizes {
		nodesLeft += size
	}
	for _, weight := range weights {
		weightLeft += weight
	}
	hosts := make([]int, 0, len(sizes))
	for host, weight := range weights {
		share := float64(nodesLeft) * weight / weightLeft
		hostsLeft := len(weights) - 1 - host
		for first := true; len(hosts) < len(sizes); first = false {
			size := sizes[len(hosts)]
			nearer := math.Abs(float64(held+size)-share) <= math.Abs(float64(held)-share)
			spare := len(sizes)-len(hosts) > hostsLeft
			if !first && hostsLeft > 0 && (!nearer || !spare) {
				break
			}
			hosts, held = append(hosts, host), held+size
		}
		nodesLeft, weightLeft, held = nodesLeft-held, weightLeft-weight, 0
	}
	return hosts
}
