// Package topology turns a scenario into nodes, and gives their positions and
// links at any instant. Every answer depends only on the scenario and the
// arguments, so separate hosts, the emulator and the simulator agree.
//
// Times are scenario time since the start, and may be negative.
package topology

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// NodeID is an index into Constellation.Nodes.
type NodeID int32

// None stands for no node.
const None NodeID = -1

// MaxNodes is the size of the largest constellation.
const MaxNodes = 1 << 18

// CenterName is the name of the mission centre's node.
const CenterName = "mission-center"

// Node is a satellite, a station or the mission centre.
type Node struct {
	ID   NodeID
	Name string
	Kind NodeKind
	Traits
	Plane       int // counted across shells; -1 on the ground
	Index       int // within the plane, or among the stations
	Addr, Addr6 netip.Addr
	CatalogID   int    // 0 unless the satellite came from a file
	Alias       string // its name in that file
}

// Constellation is safe for concurrent use. Callers must not change its fields.
type Constellation struct {
	Scenario *scenario.Scenario
	// Nodes holds the satellites plane by plane, then the stations, then the centre.
	Nodes                []Node
	Satellites, Stations int // counts
	Planes               [][]NodeID
	Center               NodeID
	// Classes holds the rules for links, by LinkKind. A test may replace a model or a source before first use.
	Classes []*LinkClass
	// Warnings names the satellites whose orbits end before the scenario does.
	Warnings []string

	bodies []body // by NodeID
	sites  []site // by NodeID less Satellites
	traits map[NodeKind]Traits
	shells shells
	period time.Duration
	plan   plan
	names  nameIndex
}

// body is a satellite's motion.
type body struct {
	propagator orbit.Propagator
	age        time.Duration // of the elements at the start
}

// site is a station's place and horizon.
type site struct {
	place     orbit.Geodetic
	fixed, up orbit.Vector
	sinMask   float64
}

// New builds the constellation of a scenario, which must not change afterwards.
func New(s *scenario.Scenario) (*Constellation, error) {
	c := &Constellation{Scenario: s, traits: nodeTraits(s)}
	if s.Satellites() == 0 {
		return nil, errors.New("the constellation has no satellites; add a shell")
	}
	if count := s.Satellites() + len(s.Ground.Sites) + 1; count > MaxNodes {
		return nil, fmt.Errorf("%d nodes are more than the limit of %d; use fewer", count, MaxNodes)
	}
	for _, spec := range s.Shells {
		if err := c.addShell(spec); err != nil {
			return nil, err
		}
	}
	c.Satellites, c.Stations = len(c.Nodes), len(s.Ground.Sites)
	for index, spec := range s.Ground.Sites {
		place := orbit.Geodetic{LatDeg: spec.LatDeg, LonDeg: spec.LonDeg, AltKm: spec.AltKm}
		c.sites = append(c.sites, site{place, place.Fixed(), place.Up(), math.Sin(spec.MinElevationDeg * orbit.Degree)})
		c.add(Node{Name: "gs-" + spec.Name, Kind: Station, Plane: -1, Index: index})
	}
	c.Center = c.add(Node{Name: CenterName, Kind: Center, Plane: -1})
	if err := c.assignAddresses(); err != nil {
		return nil, err
	}
	c.period = medianPeriod(s.Shells)
	c.plan.init(c)
	c.Classes = c.linkClasses()
	c.warnOfDecay()
	return c, nil
}

func (c *Constellation) add(node Node) NodeID {
	node.ID, node.Traits = NodeID(len(c.Nodes)), c.traits[node.Kind]
	c.Nodes = append(c.Nodes, node)
	return node.ID
}

func (c *Constellation) addShell(spec scenario.Shell) error {
	first, firstPlane := NodeID(len(c.Nodes)), len(c.Planes)
	for _, members := range spec.Planes {
		plane := make([]NodeID, len(members))
		for index, member := range members {
			name := fmt.Sprintf("sat-%d-%d", len(c.Planes), index)
			propagator, err := newPropagator(member.Elements, spec.Walker != nil)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			c.bodies = append(c.bodies, body{propagator, c.Scenario.Start.Sub(member.Elements.Epoch)})
			plane[index] = c.add(Node{
				Name: name, Kind: Satellite, Plane: len(c.Planes), Index: index,
				CatalogID: member.CatalogID, Alias: member.Name,
			})
		}
		c.Planes = append(c.Planes, plane)
	}
	sh := shell{planes: c.Planes[firstPlane:], isls: fixedPairs{}}
	switch spec.Links {
	case scenario.LinksGrid:
		sh.isls = c.grid(sh.planes, spec)
	case scenario.LinksNearest:
		sh.isls = &nearest{c: c, first: first, end: NodeID(len(c.Nodes))}
	}
	c.shells = append(c.shells, sh)
	return nil
}

func newPropagator(elements orbit.Elements, circular bool) (orbit.Propagator, error) {
	if circular {
		return orbit.NewCircular(elements)
	}
	return orbit.NewSGP4(elements)
}

func medianPeriod(shells []scenario.Shell) time.Duration {
	var periods []time.Duration
	for _, shell := range shells {
		for _, plane := range shell.Planes {
			for _, member := range plane {
				periods = append(periods, member.Elements.Period())
			}
		}
	}
	slices.Sort(periods)
	return periods[len(periods)/2]
}

func (c *Constellation) warnOfDecay() {
	const named = 5
	lost := 0
	for id := range NodeID(c.Satellites) {
		for _, at := range []time.Duration{-c.Scenario.Warmup, 0, c.Scenario.Duration} {
			if _, err := c.inertial(id, at); err != nil {
				if lost++; lost <= named {
					c.Warnings = append(c.Warnings, fmt.Sprintf(
						"%s (catalogue number %d) has no position at %s: %v; it has no links while that lasts. Use elements closer to the start",
						c.Nodes[id].Name, c.Nodes[id].CatalogID, at, err))
				}
				break
			}
		}
	}
	if lost > named {
		c.Warnings = append(c.Warnings, fmt.Sprintf("%d more satellites lose their position during the run", lost-named))
	}
}

// Period returns the median of the satellites' orbital periods.
func (c *Constellation) Period() time.Duration { return c.period }

// IsSatellite reports whether a node is one of those that package phoenix numbers.
func (c *Constellation) IsSatellite(id NodeID) bool { return int(id) < c.Satellites }

// Name returns a node's own name.
func (c *Constellation) Name(id NodeID) string { return c.Nodes[id].Name }

// Names returns the own names of some nodes.
func (c *Constellation) Names(ids []NodeID) []string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = c.Name(id)
	}
	return names
}

func (c *Constellation) stations() (ids []NodeID) {
	for _, node := range c.Nodes[c.Satellites:] {
		if node.Kind == Station {
			ids = append(ids, node.ID)
		}
	}
	return ids
}

// Sample draws a share, from 0 to 1, of the satellites, in order of ID. With
// the same seed a larger share includes a smaller one.
func (c *Constellation) Sample(share float64, seed int64) []NodeID {
	count := int(math.Round(max(0, min(1, share)) * float64(c.Satellites)))
	drawn := make([]NodeID, count)
	for i, id := range rand.New(rand.NewPCG(uint64(seed), 0)).Perm(c.Satellites)[:count] {
		drawn[i] = NodeID(id)
	}
	slices.Sort(drawn)
	return drawn
}

func (c *Constellation) inertial(satellite NodeID, at time.Duration) (orbit.Vector, error) {
	b := &c.bodies[satellite]
	return b.propagator.Position(b.age + at)
}

func (c *Constellation) rotation(at time.Duration) orbit.Rotation {
	return orbit.RotationAt(c.Scenario.Start.Add(at))
}

func (c *Constellation) site(station NodeID) *site { return &c.sites[int(station)-c.Satellites] }

// position returns where a node is, Earth-fixed, given the Earth's rotation at that time.
func (c *Constellation) position(id NodeID, at time.Duration, rotation orbit.Rotation) (orbit.Vector, error) {
	switch c.Nodes[id].Location {
	case OnGround:
		return c.site(id).fixed, nil
	case InOrbit:
		position, err := c.inertial(id, at)
		return rotation.Fixed(position), err
	}
	return orbit.Vector{}, nil
}

// Place returns the point under a satellite and its height, without the cost
// of a snapshot. It fails if the orbit has decayed.
func (c *Constellation) Place(satellite NodeID, at time.Duration) (orbit.Geodetic, error) {
	position, err := c.position(satellite, at, c.rotation(at))
	if err != nil {
		return orbit.Geodetic{}, fmt.Errorf("%s has no position at %s: %w", c.Name(satellite), at, err)
	}
	return orbit.GeodeticOf(position), nil
}

// Subsolar returns the point that has the Sun at its zenith.
func (c *Constellation) Subsolar(at time.Duration) orbit.Geodetic {
	return orbit.Subsolar(c.Scenario.Start.Add(at))
}
