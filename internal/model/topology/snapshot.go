package topology

import (
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
)

// clearanceKm is the layer of air that a laser link cannot cross.
const clearanceKm = 80

// Snapshot is the sky at one instant. It is safe for concurrent use, and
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

// Snapshot computes the sky at a time. The zero Conditions disturb nothing.
func (c *Constellation) Snapshot(at time.Duration, conditions Conditions) *Snapshot {
	s := &Snapshot{
		Constellation: c, At: at, Conditions: conditions,
		Positions: make([]orbit.Vector, len(c.Nodes)), velocities: make([]orbit.Vector, len(c.Nodes)),
		sunlit: make([]bool, len(c.Nodes)),
	}
	s.place()
	s.connect()
	return s
}

func (s *Snapshot) place() {
	c := s.Constellation
	rotation, sun := c.rotation(s.At), c.sun(s.At)
	for id := range NodeID(c.Satellites) {
		state, err := c.state(id, s.At)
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

func (s *Snapshot) connect() {
	c := s.Constellation
	spec := c.Scenario.Links
	isl := Shape{Rate: c.Scenario.ScaleRate(spec.ISL.Rate), Loss: spec.ISL.Loss}
	gsl := Shape{Rate: c.Scenario.ScaleRate(spec.GSL.Rate), Loss: spec.GSL.Loss}
	fibre := Shape{Rate: c.Scenario.ScaleRate(spec.Ground.Rate), Delay: spec.Ground.Delay}

	candidates := make([][]LinkKey, len(c.shells))
	capacity := c.Stations + min(c.Satellites, c.Stations*c.Scenario.Ground.Antennas)
	for i, sh := range c.shells {
		candidates[i] = sh.isls(c, s.At)
		capacity += len(candidates[i])
	}
	s.Links = make([]Link, 0, capacity)
	page, tick := c.plan.pageAt(s.At)
	for i, sh := range c.shells {
		keys := candidates[i]
		for id := sh.first; id < sh.end; id++ {
			for ; len(keys) > 0 && keys[0].A == id; keys = keys[1:] {
				if s.inSight(keys[0]) {
					s.add(keys[0], ISL, isl)
				}
			}
			if station, since := page.link(id, tick); station != None && s.At >= c.acquired(since, s.Conditions) {
				s.add(LinkKey{id, station}, GSL, gsl)
			}
		}
	}
	for station := NodeID(c.Satellites); station < c.Center; station++ {
		s.add(LinkKey{station, c.Center}, Ground, fibre)
	}
}

func (s *Snapshot) inSight(key LinkKey) bool {
	c := s.Constellation
	spec := &c.Scenario.Links.ISL
	if !spec.ThroughEarth && !orbit.Clears(s.Positions[key.A], s.Positions[key.B], clearanceKm) {
		return false
	}
	if spec.MaxLatitudeDeg >= 90 || c.Nodes[key.A].Plane == c.Nodes[key.B].Plane {
		return true
	}
	a, b := s.Place(key.A).LatDeg, s.Place(key.B).LatDeg
	return max(a, -a, b, -b) <= spec.MaxLatitudeDeg
}

func (s *Snapshot) add(key LinkKey, kind LinkKind, shape Shape) {
	if s.Down(key.A) || s.Down(key.B) || s.Conditions.LinkFailed(key) {
		return
	}
	spec := s.Constellation.Scenario
	distanceKm := 0.0
	if kind != Ground {
		distanceKm = s.Positions[key.A].Distance(s.Positions[key.B])
		shape.Delay = s.Constellation.propagation(distanceKm)
	}
	s.Links = append(s.Links, Link{key, kind, distanceKm, shape, shape})
	if len(s.Conditions.overrides) > 0 {
		link := &s.Links[len(s.Links)-1]
		s.Conditions.overrides[direction{key.A, key.B}].apply(&link.AB, spec)
		s.Conditions.overrides[direction{key.B, key.A}].apply(&link.BA, spec)
	}
}

// delay is that of one direction of a link of some length.
func (c *Constellation) delay(conditions Conditions, way direction, distanceKm float64) time.Duration {
	if override := conditions.overrides[way]; override.Delay != nil {
		return *override.Delay
	}
	return c.propagation(distanceKm)
}

func (c *Constellation) propagation(distanceKm float64) time.Duration {
	return time.Duration(distanceKm/c.Scenario.PropagationKmPerS*float64(time.Second) + 0.5)
}

// Delay returns the delay that a link from one placed node to another would have, whether or not it is up.
func (s *Snapshot) Delay(from, to NodeID) time.Duration {
	return s.Constellation.delay(s.Conditions, direction{from, to}, s.Positions[from].Distance(s.Positions[to]))
}

// Down reports whether a node has failed or is lost.
func (s *Snapshot) Down(id NodeID) bool {
	return s.Conditions.Failed(id) || len(s.Lost) > 0 && s.lost(id)
}

func (s *Snapshot) lost(id NodeID) bool {
	_, found := slices.BinarySearch(s.Lost, id)
	return found
}

// Placed reports whether a node has a position. The centre and lost satellites have none.
func (s *Snapshot) Placed(id NodeID) bool { return id != s.Constellation.Center && !s.lost(id) }

// Place returns the point under a node and its height: all zero unless Placed.
func (s *Snapshot) Place(id NodeID) orbit.Geodetic {
	switch {
	case !s.Placed(id):
		return orbit.Geodetic{}
	case s.Constellation.IsSatellite(id):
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
