package scenario

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

func readGround(k key) GroundStations {
	var g GroundStations
	g.fields().load(k)
	// Listed sites come first, so that where names clash it is a file's station that gets a number.
	used := make(map[string]int)
	for _, item := range k.at("sites").items() {
		g.Sites = append(g.Sites, readSite(item, g.MinElevationDeg, used))
	}
	add := func(file *textfile.File, statuses []string) error {
		found, err := sites.Read(file, statuses)
		for _, site := range found {
			maskDeg := g.MinElevationDeg
			if site.HorizonDeg != nil && (*site.HorizonDeg > maskDeg || !k.at("min_elevation").given()) {
				maskDeg = *site.HorizonDeg
			}
			name := unique(cmp.Or(sites.Slug(site.Name), fmt.Sprint(len(g.Sites))), used)
			g.Sites = append(g.Sites, Site{Name: name, LatDeg: site.LatDeg, LonDeg: site.LonDeg, AltKm: site.AltM / 1000, MinElevationDeg: maskDeg})
		}
		return err
	}
	if preset := k.at("preset"); preset.text() != "none" {
		name := preset.text() + ".csv"
		if err := add(&textfile.File{Name: name, Text: string(embedded(name))}, nil); err != nil {
			preset.fail("%v", err)
		}
	}
	if k.at("file").given() {
		k.at("file").readFile(func(file *textfile.File) error { return add(file, k.at("status").words()) })
	} else if !k.at("file").failed() {
		k.refuse("selects stations from a file, and there is none; add file or remove this key", "status")
	}
	if len(g.Sites) > maxStations {
		k.fail("%d stations are above the limit of %d", len(g.Sites), maxStations)
	}
	return g
}

func readSite(k key, maskDeg float64, used map[string]int) Site {
	written := k.at("name").text()
	site := Site{
		Name:            sites.Slug(written),
		LatDeg:          parse(k.at("lat"), sites.ParseLatitude),
		LonDeg:          parse(k.at("lon"), sites.ParseLongitude),
		AltKm:           parse(k.at("alt"), sites.ParseAltitudeM) / 1000,
		MinElevationDeg: maskDeg,
	}
	if k.at("min_elevation").given() {
		site.MinElevationDeg = parse(k.at("min_elevation"), sites.ParseMask)
	}
	switch {
	case site.Name == "":
		k.at("name").fail("%s makes no host name; use Latin letters or digits", textfile.Excerpt(written))
	case used[site.Name] > 0:
		k.at("name").fail("another site is gs-%s already; rename one", site.Name)
	case site.Name != strings.ToLower(written):
		k.at("name").warn("%s becomes the node gs-%s", textfile.Excerpt(written), site.Name)
	}
	used[site.Name]++
	return site
}

// unique adds a number to a name that is taken: "perth", "perth-2", "perth-3".
func unique(name string, used map[string]int) string {
	candidate := name
	for used[candidate] > 0 {
		used[name]++
		suffix := fmt.Sprintf("-%d", used[name])
		candidate = strings.TrimRight(name[:min(len(name), sites.LongestSlug-len(suffix))], "-") + suffix
	}
	used[candidate]++
	return candidate
}
