package topology

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
)

const (
	// pairingInterval is how long a fleet without a grid keeps its partners.
	pairingInterval = time.Minute
	terminals       = 4
	// considered is how many of its nearest satellites each one may choose from.
	considered     = 12
	pairingsCached = 16
)

// nearest is the LinkSource of a fleet without a grid: the satellites from first up to but without end.
type nearest struct {
	c          *Constellation
	first, end NodeID

	mu    sync.Mutex
	cache map[int64][]LinkKey // by interval
}

func (n *nearest) Pairs(at time.Duration, _ Conditions) []LinkKey {
	interval := floorDiv(at, pairingInterval)
	n.mu.Lock()
	defer n.mu.Unlock()
	keys, cached := n.cache[interval]
	if !cached {
		if n.cache == nil || len(n.cache) >= pairingsCached {
			n.cache = map[int64][]LinkKey{}
		}
		keys = n.pair(n.offers(time.Duration(interval)*pairingInterval + pairingInterval/2))
		n.cache[interval] = keys
	}
	return keys
}

func (n *nearest) PairsBetween(from, to time.Duration) (keys []LinkKey) {
	for interval := floorDiv(from, pairingInterval); interval <= floorDiv(to, pairingInterval); interval++ {
		keys = append(keys, n.Pairs(time.Duration(interval)*pairingInterval, Conditions{})...)
	}
	return keys
}

func (n *nearest) CanPair(key LinkKey) bool { return n.first <= key.A && key.B < n.end }

// offer is a link that could be made.
type offer struct {
	LinkKey
	distance2 float64 // km²
}

func (o offer) shorter(other offer) int {
	if o.distance2 != other.distance2 {
		return cmp.Compare(o.distance2, other.distance2)
	}
	return o.Compare(other.LinkKey)
}

// offers returns each satellite's nearest neighbours in sight, shortest first.
func (n *nearest) offers(at time.Duration) []offer {
	type located struct {
		id NodeID
		orbit.Vector
	}
	var fleet []located
	for id := n.first; id < n.end; id++ {
		if position, err := n.c.inertial(id, at); err == nil {
			fleet = append(fleet, located{id, position})
		}
	}
	// In order of one coordinate, a search can stop once that alone is too far.
	slices.SortStableFunc(fleet, func(a, b located) int { return cmp.Compare(a.X, b.X) })

	var all, best []offer
	for i, self := range fleet {
		best = best[:0]
		limit := math.Inf(1)
		consider := func(j int) (inReach bool) {
			if j < 0 || j >= len(fleet) {
				return false
			}
			line := fleet[j].Sub(self.Vector)
			found := offer{Key(self.id, fleet[j].id), line.Dot(line)}
			if found.distance2 < limit && (n.c.Scenario.Links.ISL.ThroughEarth || orbit.Clears(self.Vector, fleet[j].Vector, clearanceKm)) {
				index, _ := slices.BinarySearchFunc(best, found, offer.shorter)
				if best = slices.Insert(best, index, found); len(best) >= considered {
					best, limit = best[:considered], best[considered-1].distance2
				}
			}
			return line.X*line.X < limit
		}
		for step, below, above := 1, true, true; below || above; step++ {
			below, above = below && consider(i-step), above && consider(i+step)
		}
		all = append(all, best...)
	}
	slices.SortFunc(all, offer.shorter)
	return slices.CompactFunc(all, func(a, b offer) bool { return a.LinkKey == b.LinkKey })
}

// pair first takes the shortest offers that join separate groups, since a
// flock would otherwise spend all its terminals on itself. Then it takes the
// shortest of the rest.
func (n *nearest) pair(offers []offer) []LinkKey {
	used := make([]int, n.end-n.first)
	group := make([]NodeID, n.end-n.first)
	for i := range group {
		group[i] = NodeID(i)
	}
	find := func(i NodeID) NodeID {
		for ; group[i] != i; i = group[i] {
			group[i] = group[group[i]]
		}
		return i
	}
	var keys []LinkKey
	taken := make([]bool, len(offers))
	for _, joinOnly := range []bool{true, false} {
		for i, o := range offers {
			a, b := o.A-n.first, o.B-n.first
			if taken[i] || used[a] == terminals || used[b] == terminals || joinOnly && find(a) == find(b) {
				continue
			}
			taken[i], keys = true, append(keys, o.LinkKey)
			used[a]++
			used[b]++
			group[find(a)] = find(b)
		}
	}
	slices.SortFunc(keys, LinkKey.Compare)
	return keys
}
