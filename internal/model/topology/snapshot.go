package topology

import (
	"cmp"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
)

// Snapshot holds every node and link at one instant. It is safe for concurrent use, and
// callers must not change it.
type Snapshot struct {
	Constellation *Constellation
	At            time.Duration
	Conditions    Conditions
	// Positions are Earth-fixed, by NodeID. They mean nothing unless Placed.
	Positions []orbit.Vector
	// Links holds the links that are up, in order of key.
	Links []Link
	// Lost lists the satellites whose orbits give no position now. They have no links.
	Lost []NodeID

	velocities []orbit.Vector // Earth-fixed
	sunlit     []bool
}

// Snapshot computes the constellation at a time. The zero Conditions disturb nothing.
func (c *Constellation) Snapshot(at time.Duration, conditions Conditions) *Snapshot {
	return c.SnapshotReusing(nil, at, conditions)
}

// SnapshotReusing is Snapshot in the memory of an old one that is no longer in use, if there is one.
func (c *Constellation) SnapshotReusing(old *Snapshot, at time.Duration, conditions Conditions) *Snapshot {
	old = cmp.Or(old, &Snapshot{})
	s := &Snapshot{
		Constellation: c, At: at, Conditions: conditions, Links: old.Links,
		Positions: zeroed(old.Positions, len(c.Nodes)), velocities: zeroed(old.velocities, len(c.Nodes)), sunlit: zeroed(old.sunlit, len(c.Nodes)),
	}
	s.place()
	s.connect()
	return s
}

func zeroed[T any](buffer []T, length int) []T { return append(buffer[:0], make([]T, length)...) }

func (s *Snapshot) place() {
	c := s.Constellation
	rotation, sun := c.rotation(s.At), c.sun(s.At)
	for id := range NodeID(c.Satellites) {
		state, err := c.bodies[id].propagator.At(c.bodies[id].age + s.At)
		if err != nil {
			s.Lost = append(s.Lost, id)
			continue
		}
		s.Positions[id] = rotation.Fixed(state.Position)
		s.velocities[id] = rotation.Fixed(state.Velocity).Add(s.Positions[id].Cross(orbit.Vector{Z: orbit.EarthRadPerSecond}))
		if s.At%sunlightGrain == 0 {
			s.sunlit[id] = orbit.Sunlit(state.Position, sun)
		} else {
			s.sunlit[id] = c.Sunlit(id, s.At)
		}
	}
	for index, site := range c.sites {
		s.Positions[c.Satellites+index] = site.fixed
		s.sunlit[c.Satellites+index] = site.up.Dot(rotation.Fixed(sun)) > 0
	}
}

// connect keeps the pairs of all classes whose link is up, in order.
func (s *Snapshot) connect() {
	c := s.Constellation
	pairs, count := make([][]LinkKey, len(c.Classes)), 0
	for kind, class := range c.Classes {
		pairs[kind] = class.Source.Pairs(s.At, s.Conditions)
		count += len(pairs[kind])
	}
	links, up := zeroed(s.Links, count), 0
	for count > 0 {
		kind, run := leadingRun(pairs)
		for _, key := range run {
			link := &links[up]
			link.LinkKey = key
			if !s.lost(key.A) && !s.lost(key.B) && c.evaluate(link, c.Classes[kind], s.At, s.Positions[key.A], s.Positions[key.B], &s.Conditions) {
				up++
			} else {
				*link = Link{}
			}
		}
		pairs[kind], count = pairs[kind][len(run):], count-len(run)
	}
	s.Links = links[:up]
}

// leadingRun returns the keys of one sorted list that come before all those of the others.
func leadingRun(lists [][]LinkKey) (index int, run []LinkKey) {
	for i, keys := range lists {
		if len(keys) > 0 && (len(run) == 0 || keys[0].Compare(run[0]) < 0) {
			index, run = i, keys
		}
	}
	for i, keys := range lists {
		if len(keys) > 0 && i != index {
			end, _ := slices.BinarySearchFunc(run, keys[0], LinkKey.Compare)
			run = run[:end]
		}
	}
	return index, run
}

// Down reports whether a node has failed or is lost.
func (s *Snapshot) Down(id NodeID) bool { return s.Conditions.Failed(id) || s.lost(id) }

func (s *Snapshot) lost(id NodeID) bool {
	if len(s.Lost) == 0 {
		return false
	}
	_, found := slices.BinarySearch(s.Lost, id)
	return found
}

// Placed reports whether a node has a position. A lost satellite has none.
func (s *Snapshot) Placed(id NodeID) bool {
	return s.Constellation.Nodes[id].Location != Nowhere && !s.lost(id)
}

// Place returns the point under a node and its height: all zero unless Placed.
func (s *Snapshot) Place(id NodeID) orbit.Geodetic {
	switch {
	case !s.Placed(id):
		return orbit.Geodetic{}
	case s.Constellation.Nodes[id].Location == InOrbit:
		return orbit.GeodeticOf(s.Positions[id])
	}
	return s.Constellation.site(id).place
}

// Sunlit reports whether a satellite is outside the Earth's shadow, or the Sun
// above a station's horizon.
func (s *Snapshot) Sunlit(id NodeID) bool { return s.sunlit[id] }

// Link returns the link between two nodes, if it is up.
func (s *Snapshot) Link(a, b NodeID) (Link, bool) {
	index, found := slices.BinarySearchFunc(s.Links, Key(a, b), Link.Compare)
	if !found {
		return Link{}, false
	}
	return s.Links[index], true
}

// RangeRateKmPerS returns how fast a link grows longer.
func (s *Snapshot) RangeRateKmPerS(link *Link) float64 {
	if link.DistanceKm == 0 {
		return 0
	}
	return s.Positions[link.A].Sub(s.Positions[link.B]).Dot(s.velocities[link.A].Sub(s.velocities[link.B])) / link.DistanceKm
}

// LinksOf returns a node's links, in order of the other end. It reads every
// link, so for all nodes range over Links.
func (s *Snapshot) LinksOf(id NodeID) []Link {
	var links []Link
	for i := range s.Links {
		if link := &s.Links[i]; link.A == id || link.B == id {
			links = append(links, *link)
		}
	}
	return links
}

// Sighting is a satellite above a station's mask.
type Sighting struct {
	Satellite, Station NodeID
	orbit.Look         // from the station
}

// Visible returns the stations that see a satellite, or the satellites that a
// station sees, linked or not. Nodes that are down are left out.
func (s *Snapshot) Visible(id NodeID) []Sighting {
	c := s.Constellation
	first, end := NodeID(0), NodeID(c.Satellites)
	if c.IsSatellite(id) {
		first, end = id, id+1
	}
	page, tick := c.plan.pageAt(s.At)
	var seen []Sighting
	for satellite := first; satellite < end; satellite++ {
		for _, pass := range page.of(satellite) {
			if pass.visible.has(tick) && (id == satellite || id == pass.station) && !s.Down(satellite) && !s.Down(pass.station) {
				seen = append(seen, Sighting{satellite, pass.station, c.site(pass.station).place.LookAt(s.Positions[satellite])})
			}
		}
	}
	return seen
}
