// Package scenario reads a scenario file into plain, checked data.
//
// Load parses the YAML and applies --set (tree.go), checks the keys against the
// JSON Schema and hands their values and defaults to viper (schema.go), and
// then reads each value (fields.go, and a file for each list). Save writes it back.
package scenario

import (
	"cmp"
	"encoding/json"
	"math"
	"path"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/scenario/region"
	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Scenario is a scenario with every default filled in and every file read. It
// survives encoding/json. Times are scenario time, and sizes and rates are as
// the user wrote them: see ScaleSize and ScaleRate.
type Scenario struct {
	Name     string
	Start    time.Time
	Duration time.Duration
	Slot     time.Duration
	Warmup   time.Duration // simulated before Start
	Seed     int64

	Dilation          float64 // at least 1
	PayloadScale      float64 // above 0, at most 1
	IPv6              bool
	PropagationKmPerS float64 // on ISLs and GSLs
	DelayBackend      string  // auto, queue or netem
	CongestionControl string
	TunedTCP          bool // the agents tune their connections so that transfer times repeat

	Shells    []Shell
	Ground    GroundStations
	Links     Links
	Routing   string // RoutingShortestDelay, RoutingMinHop or RoutingNone
	Power     Power
	Scheduler string
	Workloads []Workload
	Nodes     []NodeGroup
	Events    []Event // in order of time

	Dir            string // the absolute folder that relative paths start from
	SchedulerPlace string // "file:line", for the caller that checks Scheduler against the registered policies
	Warnings       []string
	// BeyondEmulation lists the link rates and delays that can be simulated but not emulated.
	BeyondEmulation []Problem

	inputs map[string]string // the text of each element file as it was read, for Save
}

// The values of the keys that take one of a few words.
const (
	RoutingShortestDelay = "shortest-delay"
	RoutingMinHop        = "min-hop"
	RoutingNone          = "none"

	PatternDelta = "delta"
	PatternStar  = "star"

	LinksGrid    = "grid"
	LinksNearest = "nearest"
	LinksNone    = "none"

	HandoverHold    = "hold"
	HandoverNearest = "nearest"

	GSLWhenLinked  = "linked"
	GSLWhenVisible = "visible"
)

// Shell is a group of satellites that may link to each other.
type Shell struct {
	// Planes lists neighbouring planes next to each other, eastwards. Each
	// lists its satellites in the direction of flight, and is never empty.
	// Planes from a file differ in size, and their first satellites need not
	// be side by side. Without LinksGrid the planes are only groups of similar orbits.
	Planes [][]Satellite
	// Closed says that the last plane neighbours the first; otherwise there is a seam.
	Closed bool
	Links  string // LinksGrid, LinksNearest or LinksNone

	Walker  *Walker  // nil for a shell from a file
	Catalog *Catalog // nil for a Walker shell
}

// Satellite is one member of a shell.
type Satellite struct {
	Elements  orbit.Elements
	CatalogID int    // 0 in a Walker shell
	Name      string // as in the catalogue; may be empty or shared with others
}

// Walker is the shape of a generated shell.
type Walker struct {
	Pattern                    string // PatternDelta or PatternStar
	Planes, PerPlane, Phasing  int
	AltitudeKm, InclinationDeg float64
}

// Catalog says where a shell's elements came from. One file may give several
// shells; only the first, Part 0, has the fields after Part.
type Catalog struct {
	File     string
	Part     int
	Select   Select
	Links    string // as the user gave it; may be empty
	Read     int    // element sets in the file
	Selected int    // of those, by Select
	LeftOut  []LeftOut
}

// Select chooses satellites from a file. Its zero value takes those on station:
// in a slot of a plane, and not spare, climbing or coming down.
type Select struct {
	All            bool
	Name           string // a glob
	InclinationDeg *Range
	AltitudeKm     *Range
}

// Range is a closed interval.
type Range struct{ Min, Max float64 }

// LeftOut is a satellite of a file that is not in the shell.
type LeftOut struct {
	CatalogID int    `json:"catalog_id"`
	Name      string `json:"name"`
	Reason    string `json:"reason"`
	Detail    string `json:"detail"`
}

// GroundStations are the stations and the rules of their links.
type GroundStations struct {
	MinElevationDeg float64 // already applied to each of Sites
	Antennas        int
	Handover        string // HandoverHold or HandoverNearest
	HandoverGap     time.Duration
	Relay           bool
	Sites           []Site
}

// Site is a ground station. Its node is "gs-" + Name.
type Site struct {
	Name            string // unique; lower-case letters, digits and hyphens
	LatDeg, LonDeg  float64
	AltKm           float64
	MinElevationDeg float64 // this station's mask
}

// Links describes each kind of link.
type Links struct {
	ISL    ISL
	GSL    GSL
	Ground GroundLink
}

// ISL describes the links between satellites.
type ISL struct {
	Rate           units.Rate
	Loss           units.Share
	MaxLatitudeDeg float64 // no links between planes above it; 90 is no limit
	ThroughEarth   bool
}

// GSL describes the links between satellites and stations.
type GSL struct {
	Rate units.Rate
	Loss units.Share
}

// GroundLink describes the fibre from each station to the mission centre.
type GroundLink struct {
	Rate    units.Rate
	Delay   time.Duration // one way
	Transit bool          // the centre forwards between stations
}

// Power is a satellite's energy budget.
type Power struct {
	SolarW, BasicW float64
	ISLW           float64 // for each of four terminals
	GSLW, ComputeW float64
	BatteryWh      float64
	GSLWhen        string // GSLWhenLinked or GSLWhenVisible
	Life           Life
}

// Life gives a battery's cycles at depth D as A · D^−B · exp(C·(1 − D)).
type Life struct{ A, B, C float64 }

// Workload makes a task every Interval on each satellite over Region.
type Workload struct {
	Name       string // unique
	Preset     string // may be empty
	Region     region.Region
	Interval   time.Duration
	Size       units.Bytes
	Compute    time.Duration
	Deadline   time.Duration // from the task's creation
	ResultSize units.Bytes
	Command    []string // run on the payload in place of waiting for Compute
}

// NodeGroup gives settings to the nodes that it matches.
type NodeGroup struct {
	Match   []string // globs of node names
	Image   string
	Command []string
	Mounts  []Mount
	CPUs    float64     // 0 is no limit
	Memory  units.Bytes // 0 is no limit
	Device  string      // a host interface; Match is then one satellite
}

// Mount shows a path of the host inside a node.
type Mount struct {
	Source, Target string // absolute
	ReadOnly       bool
}

// Event is an action to take at a time.
type Event struct {
	At     time.Duration
	Action string
	Args   json.RawMessage // an object of the entry's other keys
	Place  string          // "file:line", for messages
}

// Slug returns the name in lower-case letters, digits and hyphens, as the names
// of containers and sockets must be.
func (s *Scenario) Slug() string { return cmp.Or(sites.Slug(s.Name), "scenario") }

// ScaleSize applies PayloadScale. A payload never shrinks to nothing.
func (s *Scenario) ScaleSize(size units.Bytes) units.Bytes {
	return max(units.Bytes(math.Round(float64(size)*s.PayloadScale)), min(size, 1))
}

// ScaleRate applies PayloadScale, but not Dilation.
func (s *Scenario) ScaleRate(rate units.Rate) units.Rate {
	return max(units.Rate(math.Round(float64(rate)*s.PayloadScale)), min(rate, 1))
}

// Satellites counts the satellites of all shells.
func (s *Scenario) Satellites() int {
	count := 0
	for _, shell := range s.Shells {
		count += shell.Satellites()
	}
	return count
}

// Satellites counts the shell's satellites.
func (s Shell) Satellites() int {
	count := 0
	for _, plane := range s.Planes {
		count += len(plane)
	}
	return count
}

// NodeSettings merges the groups that match a node: mounts add up, and for
// the other settings a later group wins.
func (s *Scenario) NodeSettings(node string) NodeGroup {
	var merged NodeGroup
	for _, group := range s.Nodes {
		if !group.Matches(node) {
			continue
		}
		merged.Image = cmp.Or(group.Image, merged.Image)
		merged.CPUs = cmp.Or(group.CPUs, merged.CPUs)
		merged.Memory = cmp.Or(group.Memory, merged.Memory)
		merged.Device = cmp.Or(group.Device, merged.Device)
		merged.Mounts = append(merged.Mounts, group.Mounts...)
		if len(group.Command) > 0 {
			merged.Command = group.Command
		}
	}
	return merged
}

// Matches reports whether the group covers the node.
func (g NodeGroup) Matches(node string) bool {
	return slices.ContainsFunc(g.Match, func(pattern string) bool {
		matched, _ := path.Match(pattern, node) // a bad pattern was refused on loading
		return matched
	})
}
