package routing

import (
	"math/bits"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// order lists the other nodes of a destination's island, roughly by their cost to it.
type order struct {
	nodes      []uint16
	generation int // the mesh's, when nodes was last complete
	lost       int // the work of repairs since it was last sorted
}

// orderer keeps orders complete and sorted. It holds only scratch space.
type orderer struct {
	listed []bool // by node
	spare  []uint16
}

// cover brings an order in line with its destination's island. The nodes that
// stay keep their places, and new ones follow by their count of hops from those.
func (o *orderer) cover(order *order, m *mesh, destination topology.NodeID) {
	if order.generation == m.generation {
		return
	}
	o.listed = resize(o.listed, len(m.islands))
	clear(o.listed)
	all := append(o.spare[:0], uint16(destination))
	for _, id := range order.nodes {
		if m.islands[id] == m.islands[destination] {
			all = append(all, id)
		}
	}
	for _, id := range all {
		o.listed[id] = true
	}
	// Links go both ways, and no edge leads from the mesh to its fringe.
	for i := 0; i < len(all); i++ {
		for _, edge := range m.from(topology.NodeID(all[i])) {
			if far := uint16(edge.node()); !o.listed[far] {
				o.listed[far], all = true, append(all, far)
			}
		}
	}
	if len(order.nodes) == 0 {
		order.lost = len(all) // so that bring-up pays for the first sort, and not the first slot
	}
	o.spare, order.nodes, order.generation = all, append(order.nodes[:0], all[1:]...), m.generation
}

// sort orders nodes by cost, to within 16 µs. It is a radix sort, since
// slices.SortFunc would take as long as the search that a sweep replaces.
func (o *orderer) sort(nodes []uint16, costs []label) {
	const lowestBit, digitBits = idBits + 14, 8
	var used label
	for _, id := range nodes {
		used |= costs[id]
	}
	o.spare = resize(o.spare, len(nodes))
	for shift := lowestBit; shift < bits.Len64(uint64(used)); shift += digitBits {
		var places [1 << digitBits]uint16
		for _, id := range nodes {
			places[uint8(costs[id]>>shift)]++
		}
		sum := uint16(0)
		for digit, count := range places {
			places[digit], sum = sum, sum+count
		}
		for _, id := range nodes {
			place := &places[uint8(costs[id]>>shift)]
			o.spare[*place] = id
			*place++
		}
		copy(nodes, o.spare)
	}
}
