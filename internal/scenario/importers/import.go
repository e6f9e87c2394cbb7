// Package importers turns a StarryNet config.json into a scenario. It reads the
// flat form of StarryNet's main branch and the "Shells" form of its dev branch.
package importers

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// Station is a position that a StarryNet script passes as GS_lat_long.
type Station struct{ LatDeg, LonDeg float64 }

// Imported is a scenario, and what the user should know of its making.
type Imported struct {
	YAML  string // with the notes as comments
	Notes []string
}

// Import converts a configuration, and checks that the result loads.
func Import(file *textfile.File, stations []Station) (Imported, error) {
	root, err := file.JSON()
	if err != nil {
		return Imported{}, err
	}
	if root.Get("Shells").Kind != textfile.Array && root.Get("Altitude (km)").Kind == textfile.Null {
		return Imported{}, file.Errorf(0, `this is not a StarryNet configuration, which has "Shells" or "Altitude (km)"`)
	}
	c := &config{file: file, object: root, errs: new([]error)}
	var d draft
	d.general(c)
	d.shells(c)
	d.stations(c, stations)
	d.links(c)
	if err := c.err(); err != nil {
		return Imported{}, err
	}
	d.notes = append(append(c.leftOver(), file.Warnings...), d.notes...)

	loaded, err := scenario.Parse("the converted scenario", []byte(d.body.String()), nil)
	if err != nil {
		return Imported{}, file.Errorf(0, "%w", err)
	}
	blocked, err := earthBlocksLinks(loaded)
	if err != nil {
		return Imported{}, file.Errorf(0, "%w", err)
	}
	if blocked {
		d.line("    through_earth: %s", "true")
		d.note("the grid is so sparse that ISLs pass through the Earth; links.isl.through_earth keeps them, as StarryNet does")
	}
	d.note("signals travel at c here and at 0.587c in StarryNet; to compare delays, set propagation_speed: 0.587c")
	heading := "# Imported from a StarryNet configuration.\n"
	for _, note := range d.notes {
		heading += "# - " + strings.Join(strings.Fields(note), " ") + "\n"
	}
	return Imported{YAML: heading + d.body.String(), Notes: d.notes}, nil
}

type draft struct {
	body  strings.Builder
	notes []string
}

// line writes nothing for an absent value, which leaves the key its default.
func (d *draft) line(format, value string) {
	if value != "" {
		fmt.Fprintf(&d.body, format+"\n", value)
	}
}

func (d *draft) note(format string, args ...any) {
	d.notes = append(d.notes, fmt.Sprintf(format, args...))
}

func (d *draft) general(c *config) {
	name, _ := c.take("Name")
	d.line("name: %q", cmp.Or(sites.Slug(name.Text), "starrynet"))
	d.line("duration: %ss", c.number(0.01, 366*86400, false, "Duration (s)"))
	d.line("slot: %ss", c.number(0.01, 3600, false, "update_time (s)", "step (s)"))
	if !c.takeIf("IP version", "IPv4") && c.takeIf("IP version", "IPv6") {
		d.line("ipv6: %s", "true")
	}
}

func (d *draft) shells(c *config) {
	d.body.WriteString("constellation:\n  shells:\n")
	c.takeIf("Satellite link", "grid")
	list, nested := c.take("Shells")
	if !nested {
		d.shell(c)
		return
	}
	for i, object := range list.Items {
		shell := &config{file: c.file, object: object, errs: c.errs}
		d.shell(shell)
		for _, note := range shell.leftOver() {
			d.note("shell %d: %s", i+1, note)
		}
	}
}

func (d *draft) shell(c *config) {
	fmt.Fprintf(&d.body, "    - {pattern: delta, planes: %s, per_plane: %s, altitude: %skm, inclination: %s, phasing: %s}\n",
		c.required(1, 10_000, true, "Orbits", "# of orbit"),
		c.required(1, 10_000, true, "Satellites per orbit", "# of satellites"),
		c.required(100, 5800, false, "Altitude (km)"),
		c.required(0, 180, false, "Inclination"),
		cmp.Or(c.number(0, 100_000, true, "Phase shift"), "0"))
}

func (d *draft) stations(c *config, stations []Station) {
	d.body.WriteString("ground_stations:\n  relay: true # StarryNet's stations are routers\n")
	d.line("  antennas: %s", c.number(1, 1000, true, "antenna number"))
	d.line("  min_elevation: %s", c.number(0, 90, false, "antenna elevation angle", "antenna_inclination_angle"))
	if c.takeIf("Link policy", "LeastDelay") {
		d.line("  handover: %s", scenario.HandoverNearest)
	}
	if c.takeIf("Handover policy", "instant handover") {
		d.line("  handover_gap: %s", "0s")
	}
	if len(stations) == 0 {
		if c.object.Get("GS number").Kind == textfile.Null {
			d.note("there are no stations: StarryNet's script holds their positions; import again with --station LAT,LON for each")
		}
		return
	}
	if count := c.number(0, 1e6, true, "GS number"); count != "" && count != strconv.Itoa(len(stations)) {
		d.note(`"GS number" is %s, but --station gave %d`, count, len(stations))
	}
	d.body.WriteString("  sites:\n")
	for i, station := range stations {
		fmt.Fprintf(&d.body, "    - {name: \"%d\", lat: %g, lon: %g}\n", i, station.LatDeg, station.LonDeg)
	}
}

// links ends with the keys of links.isl, so that through_earth can follow.
func (d *draft) links(c *config) {
	d.body.WriteString("links:\n")
	for _, link := range [...][2]string{{"gsl", "sat-ground"}, {"isl", "satellite link"}} {
		d.line("  %s:", link[0])
		d.line("    rate: %sGbps", c.number(1e-6, 10_000, false, link[1]+` bandwidth ("X" Gbps)`))
		d.line("    loss: %s%%", c.number(0, 100, false, link[1]+` loss ("X"% )`))
	}
}

// earthBlocksLinks compares the grid with and without the Earth, over one orbit.
func earthBlocksLinks(s *scenario.Scenario) (bool, error) {
	s.Ground.Sites = nil
	open := s.Clone()
	open.Links.ISL.ThroughEarth = true
	solid, err := topology.New(s)
	if err != nil {
		return false, err
	}
	hollow, err := topology.New(open)
	if err != nil {
		return false, err
	}
	const samples = 37 // a prime, so as not to fall in step with the spacing of satellites
	for i := range time.Duration(samples) {
		at := solid.Period() * i / samples
		if len(solid.Snapshot(at, topology.Conditions{}).Links) < len(hollow.Snapshot(at, topology.Conditions{}).Links) {
			return true, nil
		}
	}
	return false, nil
}
