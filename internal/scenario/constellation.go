package scenario

import (
	"cmp"
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/scenario/catalog"
	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// The solstice of the paper's Table I.
var defaultStart = time.Date(2023, 12, 22, 0, 0, 0, 0, time.UTC)

const (
	minAltitudeKm = 100
	maxAltitudeKm = 5800 // a period of 225 minutes, where SGP4's near-Earth model ends, is at 5,877 km
	atmosphereKm  = 80
)

func (s *Scenario) readConstellation(shells, start key) {
	items := shells.items()
	if shells.given() && len(shells.node().children) == 0 {
		shells.fail("is empty; add a shell")
	}
	// The files come first, since the start may follow from their epochs.
	files := make([]*elementFile, len(items))
	for i, k := range items {
		if k.at("file").given() {
			files[i] = s.readElementFile(k)
		}
	}
	s.Start = readStart(start, files)
	taken := make(map[int]bool)
	total, planes := 0, 0
	for i, k := range items {
		before := len(s.Shells)
		switch {
		case files[i] != nil && !start.failed():
			s.Shells = append(s.Shells, files[i].shells(s, start, taken)...)
		case !k.at("file").given() && !k.at("file").failed():
			s.Shells = append(s.Shells, s.readWalker(k, maxSatellites-total)...)
		}
		for _, shell := range s.Shells[before:] {
			total, planes = total+shell.Satellites(), planes+len(shell.Planes)
		}
		if total > maxSatellites || planes > maxPlanes {
			k.fail("this makes %d satellites in %d planes, above the limit of %d in %d", total, planes, maxSatellites, maxPlanes)
			return
		}
	}
}

// readStart defaults to the newest epoch of the files.
func readStart(k key, files []*elementFile) time.Time {
	if k.given() {
		start := parse(k, textfile.ParseTime)
		if start.Year() < 1957 || start.Year() > 2100 {
			k.fail("the year %d is out of range; use 1957 to 2100", start.Year())
		}
		return start
	}
	var newest time.Time
	for _, file := range files {
		if file != nil && catalog.Epoch(file.entries).After(newest) {
			newest = catalog.Epoch(file.entries)
		}
	}
	return cmp.Or(newest, defaultStart)
}

// readWalker returns one shell of at most room satellites, or none after a mistake.
func (s *Scenario) readWalker(k key, room int) []Shell {
	k.refuse("only a shell from a file can select satellites", "select")
	w := Walker{
		Pattern:        k.at("pattern").text(),
		Planes:         k.at("planes").require().integer(),
		PerPlane:       k.at("per_plane").require().integer(),
		Phasing:        k.at("phasing").integer(),
		AltitudeKm:     parse(k.at("altitude").require(), units.ParseKm),
		InclinationDeg: k.at("inclination").require().number(sites.ParseDegrees),
	}
	switch {
	case w.AltitudeKm < minAltitudeKm:
		k.at("altitude").fail("%gkm is below any orbit; use %dkm to %dkm", w.AltitudeKm, minAltitudeKm, maxAltitudeKm)
	case w.AltitudeKm > maxAltitudeKm:
		k.at("altitude").fail("%gkm is too high: deep-space orbits, of 225 minutes or more, are not supported; use %dkm to %dkm", w.AltitudeKm, minAltitudeKm, maxAltitudeKm)
	}
	if count := w.Planes * w.PerPlane; count > room {
		k.fail("%d planes of %d take the constellation above the limit of %d satellites", w.Planes, w.PerPlane, maxSatellites)
	}
	if !k.r.ok() {
		return nil
	}
	shell := w.shell(s.Start)
	if k.at("links").given() {
		shell.Links = k.at("links").text()
	}
	// Neighbours in a plane see each other if the middle of their chord clears the atmosphere.
	lowestKm := (orbit.EquatorialRadiusKm+w.AltitudeKm)*math.Cos(math.Pi/float64(w.PerPlane)) - orbit.EquatorialRadiusKm
	if shell.Links == LinksGrid && w.PerPlane > 1 && lowestKm < atmosphereKm && !s.Links.ISL.ThroughEarth {
		k.warn("the Earth blocks the ISLs within each plane; add satellites, raise the shell, or set links.isl.through_earth")
	}
	return []Shell{shell}
}

func (w Walker) shell(start time.Time) Shell {
	spreadDeg := 360.0
	if w.Pattern == PatternStar {
		spreadDeg = 180
	}
	shell := Shell{Walker: &w, Closed: w.Pattern == PatternDelta, Links: LinksGrid, Planes: make([][]Satellite, w.Planes)}
	for p := range shell.Planes {
		raanDeg := spreadDeg * float64(p) / float64(w.Planes)
		shell.Planes[p] = make([]Satellite, w.PerPlane)
		for i := range shell.Planes[p] {
			count := w.Planes * w.PerPlane
			anomalyDeg := 360 * float64((i*w.Planes+w.Phasing*p)%count) / float64(count)
			shell.Planes[p][i].Elements = orbit.CircularElements(start, w.AltitudeKm, w.InclinationDeg, raanDeg, anomalyDeg)
		}
	}
	return shell
}
