package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario/catalog"
	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// staleAfter is the age at which elements of a low orbit are off by tens of kilometres or more.
const staleAfter = 7 * 24 * time.Hour

// elementFile holds what a shell selects from its file, until the start is known.
type elementFile struct {
	key     key
	catalog Catalog
	entries []catalog.Entry
}

// readElementFile returns nil after a mistake.
func (s *Scenario) readElementFile(k key) *elementFile {
	k.refuse("a shell has a file or a Walker shape, not both; to choose from the file, use select", "pattern", "planes", "per_plane", "altitude", "inclination", "phasing")
	mistakes := len(k.r.problems)
	f := &elementFile{key: k, catalog: Catalog{Select: readSelect(k.at("select")), Links: k.at("links").text()}}
	var all []catalog.Entry
	k.at("file").readFile(func(file *textfile.File) (err error) {
		f.catalog.File, s.inputs[file.Name] = file.Name, file.Text
		all, err = catalog.Read(file)
		return err
	})
	if len(k.r.problems) > mistakes {
		return nil
	}
	f.entries = slices.DeleteFunc(slices.Clone(all), func(entry catalog.Entry) bool { return !f.catalog.Select.takes(entry) })
	f.catalog.Read, f.catalog.Selected = len(all), len(f.entries)
	if len(f.entries) == 0 {
		example := all[len(all)/2]
		k.at("select").fail("matches none of the file's %d satellites, such as %q at %.0fkm and %.2f°; widen it, or use * in the name",
			len(all), example.Label(), example.Elements.AltitudeKm(), example.Elements.InclinationDeg)
		return nil
	}
	return f
}

func readSelect(k key) Select {
	if !k.givenAs(mapping) {
		return Select{All: k.given()}
	}
	return Select{
		All:            k.at("all").boolean(),
		Name:           k.at("name").text(),
		InclinationDeg: readRange(k.at("inclination"), sites.ParseDegrees, 0.1),
		AltitudeKm:     readRange(k.at("altitude"), units.ParseKm, 25),
	}
}

// readRange takes [lowest, highest], or one value that stands for all within the tolerance.
func readRange(k key, parser func(string) (float64, error), tolerance float64) *Range {
	if !k.given() {
		return nil
	}
	if k.node().kind == scalar {
		value := parse(k, parser)
		return &Range{max(0, value-tolerance), value + tolerance}
	}
	ends := k.items()
	if len(ends) != 2 {
		k.fail("a range has two values, [lowest, highest]")
		return nil
	}
	low, high := parse(ends[0], parser), parse(ends[1], parser)
	return &Range{min(low, high), max(low, high)}
}

func (r *Range) holds(value float64) bool { return r == nil || value >= r.Min && value <= r.Max }

func (s Select) takes(entry catalog.Entry) bool {
	return (s.Name == "" || textfile.MatchName(s.Name, entry.Label())) &&
		s.InclinationDeg.holds(entry.Elements.InclinationDeg) && s.AltitudeKm.holds(entry.Elements.AltitudeKm())
}

// shells arranges the satellites into planes. taken holds the catalogue numbers of earlier shells.
func (f *elementFile) shells(s *Scenario, start key, taken map[int]bool) []Shell {
	k, links := f.key, f.catalog.Links
	fleet := catalog.NewFleet(f.entries, s.Start, s.Warmup, s.Duration)
	if fleet.Size() == 0 {
		example := fleet.LeftOut[len(fleet.LeftOut)-1]
		k.at("file").fail("none of its satellites can fly at %s (the elements are of %s); %s: %s",
			s.Start.Format(time.DateOnly), catalog.Epoch(f.entries).Format(time.DateOnly), example.Label(), example.Detail)
		return nil
	}
	var arranged []catalog.Shell
	if f.catalog.Select.All {
		arranged = fleet.ArrangeAll(links == LinksGrid)
	} else {
		arranged = fleet.Arrange()
	}
	switch {
	case links == LinksGrid && !arranged[0].Regular:
		k.at("links").fail("the satellites fly in no regular planes, so they cannot form a grid; use nearest or none")
	case links == "" && arranged[0].Regular:
		links = LinksGrid
	case links == "":
		links = LinksNearest
		k.warn("not all of these satellites fly in regular planes, so each links to its nearest neighbours; set links to choose")
	}
	for _, left := range fleet.LeftOut {
		f.catalog.LeftOut = append(f.catalog.LeftOut, LeftOut{CatalogID: left.ID, Name: left.Name, Reason: left.Reason, Detail: left.Detail})
	}
	if len(fleet.LeftOut) > 0 {
		k.warn("left out %d of %d satellites (%s); `testbed validate --left-out` lists them", len(fleet.LeftOut), len(f.entries), f.catalog.reasons())
	}
	if len(arranged) > 1 {
		k.warn("the file holds %d shells, which have no ISLs between them; use select to take one", len(arranged))
	}
	shells := make([]Shell, len(arranged))
	var flying []catalog.Entry
	for i, found := range arranged {
		shells[i] = Shell{Closed: found.Closed, Links: links, Catalog: &Catalog{File: f.catalog.File, Part: i}}
		for _, entries := range found.Planes {
			plane := make([]Satellite, len(entries))
			for j, entry := range entries {
				plane[j] = Satellite{Elements: entry.Elements, CatalogID: entry.ID, Name: entry.Name}
			}
			shells[i].Planes, flying = append(shells[i].Planes, plane), append(flying, entries...)
		}
	}
	shells[0].Catalog = &f.catalog
	f.warnOfAge(flying, s, start)
	if at := slices.IndexFunc(flying, func(entry catalog.Entry) bool { return entry.ID != 0 && taken[entry.ID] }); at >= 0 {
		k.warn("%s is in an earlier shell too, and so flies twice; use select to tell the shells apart", flying[at].Label())
	}
	for _, entry := range flying {
		taken[entry.ID] = true
	}
	return shells
}

func (f *elementFile) warnOfAge(flying []catalog.Entry, s *Scenario, start key) {
	epoch := catalog.Epoch(flying)
	if age := s.Start.Sub(epoch).Abs(); age > staleAfter {
		start.warn("is %.0f days from the epoch of the elements, %s, so positions will be far from the true ones; remove it, or fetch elements of that date",
			age.Hours()/24, epoch.Format(time.DateOnly))
		return
	}
	var stale []string
	for _, entry := range flying {
		if s.Start.Sub(entry.Elements.Epoch).Abs() > 2*staleAfter {
			stale = append(stale, entry.Label())
		}
	}
	if len(stale) > 0 {
		f.key.warn("elements more than two weeks from the start give poor positions: %s", textfile.Some(stale, 3))
	}
}

// reasons counts the satellites that were left out, as in "3 climbing, 1 spare".
func (c *Catalog) reasons() string {
	counts := make(map[string]int)
	for _, left := range c.LeftOut {
		counts[left.Reason]++
	}
	var parts []string
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%d %s", counts[reason], reason))
	}
	return strings.Join(parts, ", ")
}
