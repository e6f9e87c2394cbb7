package topology

import (
	"math"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// grid builds a +Grid: a ring in each plane, and rungs between neighbouring planes.
func (c *Constellation) grid(planes [][]NodeID, spec scenario.Shell) fixedPairs {
	var keys []LinkKey
	for p, plane := range planes {
		last := p == len(planes)-1
		for index, id := range plane {
			if len(plane) > 1 {
				keys = append(keys, Key(id, plane[(index+1)%len(plane)]))
			}
			if !last && spec.Walker != nil {
				keys = append(keys, Key(id, planes[p+1][index]))
			}
		}
		if !last && spec.Walker == nil || last && spec.Closed && len(planes) > 2 {
			keys = append(keys, c.rungs(plane, planes[(p+1)%len(planes)], spec.Planes[p][0].Elements.Period())...)
		}
	}
	slices.SortFunc(keys, LinkKey.Compare)
	return slices.Compact(keys)
}

// track is a satellite at the start and a quarter of an orbit later. For
// circular orbits the two give the mean squared distance over a whole orbit.
type track [2]orbit.Vector

func (t track) separation(other track) float64 {
	a, b := t[0].Sub(other[0]), t[1].Sub(other[1])
	return a.Dot(a) + b.Dot(b)
}

func (c *Constellation) tracks(plane []NodeID, period time.Duration) (ids []NodeID, tracks []track) {
	for _, id := range plane {
		now, errNow := c.inertial(id, 0)
		later, errLater := c.inertial(id, period/4)
		if errNow == nil && errLater == nil {
			ids, tracks = append(ids, id), append(tracks, track{now, later})
		}
	}
	return ids, tracks
}

// rungs links each satellite of the smaller plane to its own partner in the
// larger, in order of flight, with the least sum of squared lengths.
func (c *Constellation) rungs(west, east []NodeID, period time.Duration) []LinkKey {
	smallIDs, small := c.tracks(west, period)
	largeIDs, large := c.tracks(east, period)
	if len(small) > len(large) {
		smallIDs, small, largeIDs, large = largeIDs, large, smallIDs, small
	}
	if len(small) == 0 {
		return nil
	}
	abreast := 0
	for index := range large {
		if small[0].separation(large[index]) < small[0].separation(large[abreast]) {
			abreast = index
		}
	}
	// The best matching starts near the satellite abreast of the first.
	const reach = 8
	var keys []LinkKey
	least := math.Inf(1)
	for offset := -reach; offset <= reach; offset++ {
		start := ((abreast+offset)%len(large) + len(large)) % len(large)
		partners, cost := matchInOrder(small, slices.Concat(large[start:], large[:start]))
		// The margin keeps rounding from deciding between mirror images.
		if cost < least*(1-1e-9) {
			least, keys = cost, keys[:0]
			for index, partner := range partners {
				keys = append(keys, Key(smallIDs[index], largeIDs[(start+partner)%len(large)]))
			}
		}
	}
	return keys
}

// matchInOrder gives each of small a partner in large, with rising indices and least cost.
func matchInOrder(small, large []track) (partners []int, cost float64) {
	// costs[k] is the least cost so far with at most k of large passed over.
	costs := make([]float64, len(large)-len(small)+1)
	taken := make([]bool, len(small)*len(costs))
	for i := range small {
		for k := range costs {
			costs[k] += small[i].separation(large[i+k])
			if k == 0 || costs[k] < costs[k-1] {
				taken[i*len(costs)+k] = true
			} else {
				costs[k] = costs[k-1]
			}
		}
	}
	partners = make([]int, len(small))
	for i, k := len(small)-1, len(costs)-1; i >= 0; i-- {
		for !taken[i*len(costs)+k] {
			k--
		}
		partners[i] = i + k
	}
	return partners, costs[len(costs)-1]
}
