package importers

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// Station is a position that a StarryNet script passes as GS_lat_long.
type Station struct{ LatDeg, LonDeg float64 }

// StarryNet converts a config.json, and checks that the result loads. It reads the
// flat form of StarryNet's main branch and the "Shells" form of its dev branch.
func StarryNet(file *textfile.File, stations []Station) (Imported, error) {
	root, err := file.JSON()
	if err != nil {
		return Imported{}, err
	}
	if root.Get("Shells").Kind != textfile.Array && root.Get("Altitude (km)").Kind == textfile.Null {
		return Imported{}, file.Errorf(0, `this is not a StarryNet configuration, which has "Shells" or "Altitude (km)"`)
	}
	c := &jsonConfig{file: file, object: root, errs: new([]error)}
	var d starryNetDraft
	d.general(c)
	d.shells(c)
	d.stations(c, stations)
	d.links(c)
	if err := errors.Join(*c.errs...); err != nil {
		return Imported{}, err
	}
	d.notes = slices.Concat(c.leftOver(whyNotFromStarryNet), file.Warnings, d.notes)

	blocked, err := earthBlocksLinks(d.body.String())
	if err != nil {
		return Imported{}, file.Errorf(0, "%w", err)
	}
	if blocked {
		d.line("    through_earth: %s", "true")
		d.note("the grid is so sparse that ISLs pass through the Earth; links.isl.through_earth keeps them, as StarryNet does")
	}
	d.note("signals travel at c here and at 0.587c in StarryNet; to compare delays, set propagation_speed: 0.587c")
	return d.finish("StarryNet"), nil
}

type starryNetDraft struct{ draft }

func (d *starryNetDraft) general(c *jsonConfig) {
	name, _ := c.take("Name")
	d.line("name: %q", cmp.Or(sites.Slug(name.Text), "starrynet"))
	d.line("duration: %ss", c.number(0.01, 366*86400, false, "Duration (s)"))
	d.line("slot: %ss", c.number(0.01, 3600, false, "update_time (s)", "step (s)"))
	if !c.takeIf("IP version", "IPv4") && c.takeIf("IP version", "IPv6") {
		d.line("ipv6: %s", "true")
	}
}

func (d *starryNetDraft) shells(c *jsonConfig) {
	d.body.WriteString("constellation:\n  shells:\n")
	c.takeIf("Satellite link", "grid")
	list, nested := c.take("Shells")
	if !nested {
		d.shell(c)
		return
	}
	for i, object := range list.Items {
		shell := &jsonConfig{file: c.file, object: object, errs: c.errs}
		d.shell(shell)
		for _, note := range shell.leftOver(whyNotFromStarryNet) {
			d.note("shell %d: %s", i+1, note)
		}
	}
}

func (d *starryNetDraft) shell(c *jsonConfig) {
	fmt.Fprintf(&d.body, "    - {pattern: delta, planes: %s, per_plane: %s, altitude: %skm, inclination: %s, phasing: %s}\n",
		c.required(1, 10_000, true, "Orbits", "# of orbit"),
		c.required(1, 10_000, true, "Satellites per orbit", "# of satellites"),
		c.required(100, 5800, false, "Altitude (km)"),
		c.required(0, 180, false, "Inclination"),
		cmp.Or(c.number(0, 100_000, true, "Phase shift"), "0"))
}

func (d *starryNetDraft) stations(c *jsonConfig, stations []Station) {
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
func (d *starryNetDraft) links(c *jsonConfig) {
	d.body.WriteString("links:\n")
	for _, link := range [...][2]string{{"gsl", "sat-ground"}, {"isl", "satellite link"}} {
		d.line("  %s:", link[0])
		d.line("    rate: %sGbps", c.number(1e-6, 10_000, false, link[1]+` bandwidth ("X" Gbps)`))
		d.line("    loss: %s%%", c.number(0, 100, false, link[1]+` loss ("X"% )`))
	}
}

// whyNotFromStarryNet says why a key has no counterpart in a scenario.
func whyNotFromStarryNet(key string) string {
	switch textfile.Fold(key) {
	case "machines", "remotemachineip", "remotemachineusername", "remotemachinepassword", "remotemachineport", "multimachine0forno1foryes":
		return "hosts and logins are never used; for several hosts there is `up --swarm`"
	case "cycles":
		return "the period follows from the altitude"
	case "gsnumber":
		return "StarryNet's script holds the positions; import again with --station LAT,LON for each"
	case "intraasrouting", "interasrouting":
		return "routes are computed from the orbits; to run a daemon, set routing: none"
	case "satellitelink":
		return "only a grid is known, and the shells get one"
	case "ipversion":
		return "only IPv4 and IPv6 are known"
	case "linkpolicy":
		return "only LeastDelay is known; see ground_stations.handover"
	case "handoverpolicy":
		return "only an instant handover is known; see ground_stations.handover_gap"
	}
	return "the key is not known"
}

// earthBlocksLinks loads a scenario, and compares its ISLs with and without the Earth over one orbit.
func earthBlocksLinks(text string) (bool, error) {
	var both [2]*topology.Constellation
	for i, throughEarth := range [...]bool{false, true} {
		s, err := scenario.Parse("the converted scenario", []byte(text), nil)
		if err != nil {
			return false, err
		}
		s.Ground.Sites, s.Links.ISL.ThroughEarth = nil, throughEarth
		if both[i], err = topology.New(s); err != nil {
			return false, err
		}
	}
	withEarth, without := both[0], both[1]
	const samples = 37 // a prime, so as not to fall in step with the spacing of satellites
	for i := range time.Duration(samples) {
		at := withEarth.Period() * i / samples
		if len(withEarth.Snapshot(at, topology.Conditions{}).Links) < len(without.Snapshot(at, topology.Conditions{}).Links) {
			return true, nil
		}
	}
	return false, nil
}
