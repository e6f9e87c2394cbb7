package region

import (
	"encoding/json"
	"math"
	"slices"
	"strings"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"

	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// Read joins the polygons of a GeoJSON file whose names match one of the
// patterns, or all of them if there is no pattern.
func Read(file *textfile.File, patterns []string) (Region, error) {
	region := Region{Name: strings.Join(patterns, ", ")}
	if !file.IsJSON() {
		return region, file.Errorf(0, "this is not GeoJSON; export the polygons in that format")
	}
	root, err := file.JSON()
	if err != nil {
		return region, err
	}
	features, err := file.Features(root)
	if err != nil {
		return region, err
	}
	if features, err = named(file, features, patterns); err != nil {
		return region, err
	}
	skipped := 0
	for _, feature := range features {
		polygons := []textfile.Value{feature.Coordinates}
		if feature.Type == "multipolygon" {
			polygons = feature.Coordinates.Items
		} else if feature.Type != "polygon" {
			skipped++
			continue
		}
		for _, rings := range polygons {
			polygon, err := readPolygon(file, rings)
			if err != nil {
				return region, err
			}
			region.Polygons = append(region.Polygons, polygon)
		}
	}
	if len(region.Polygons) == 0 {
		return region, file.Errorf(0, "found no Polygon or MultiPolygon; a region needs an area")
	}
	if skipped > 0 {
		file.Warnf(0, "skipped %d geometries that are not polygons", skipped)
	}
	return region, nil
}

func named(file *textfile.File, features []textfile.Feature, patterns []string) ([]textfile.Feature, error) {
	if len(patterns) == 0 {
		return features, nil
	}
	var names []string
	var kept []textfile.Feature
	used := make([]bool, len(patterns))
	for _, feature := range features {
		name := feature.Properties.Get("name").Text
		if name != "" {
			names = append(names, name)
		}
		wanted := false
		for i, pattern := range patterns {
			if textfile.MatchName(pattern, name) {
				wanted, used[i] = true, true
			}
		}
		if wanted {
			kept = append(kept, feature)
		}
	}
	if len(names) == 0 {
		return nil, file.Errorf(0, "no feature has a name property; leave out the name to take them all")
	}
	if i := slices.Index(used, false); i >= 0 {
		return nil, file.Errorf(0, "no feature is named %q; %s", patterns[i], textfile.Suggest(patterns[i], names))
	}
	return kept, nil
}

func readPolygon(file *textfile.File, value textfile.Value) (Polygon, error) {
	var rings orb.Polygon
	for _, points := range value.Items {
		var ring orb.Ring
		for _, point := range points.Items {
			lon, lat, _, err := file.Position(point)
			if err != nil {
				return Polygon{}, err
			}
			ring = append(ring, orb.Point{lon, lat})
		}
		if len(ring) < 3 {
			return Polygon{}, file.Errorf(points.Line, "a ring needs at least three positions")
		}
		if ring[0] != ring[len(ring)-1] {
			ring = append(ring, ring[0])
		}
		ring, guessed := unwrap(ring)
		if guessed {
			file.Warnf(points.Line, "an edge spans more than 180° of longitude and was taken the short way, across the antimeridian; for the long way, add a position in its middle")
		}
		if len(rings) > 0 {
			shift(ring, 360*math.Round((rings[0].Bound().Center().Lon()-ring.Bound().Center().Lon())/360))
		}
		rings = append(rings, ring)
	}
	if len(rings) == 0 || planar.Area(rings[0]) == 0 {
		return Polygon{}, file.Errorf(value.Line, "the polygon has no area")
	}
	return Polygon{Rings: rings, Bound: rings.Bound()}, nil
}

// unwrap removes the jumps of longitude from a ring that crosses the
// antimeridian uncut. An edge from one side of the map to the other is left
// alone where it closes a band or a polar cap.
func unwrap(ring orb.Ring) (unwrapped orb.Ring, guessed bool) {
	const edgeOfMapDeg = 179.99
	unwrapped = ring.Clone()
	turns, spansMap := 0.0, false
	for i := 1; i < len(ring); i++ {
		from, to := ring[i-1].Lon(), ring[i].Lon()
		if math.Abs(to-from) > 180 {
			turns -= math.Round((to - from) / 360)
			if math.Abs(to-from) >= 2*edgeOfMapDeg {
				spansMap = true
			} else {
				guessed = true
			}
		}
		unwrapped[i][0] += 360 * turns
	}
	switch {
	case spansMap && (turns != 0 || unwrapped.Bound().Max.Lon()-unwrapped.Bound().Min.Lon() < 1):
		return ring, false
	case turns != 0: // the ring goes round a pole
		poleDeg := math.Copysign(90, ring.Bound().Center().Lat())
		first, last := unwrapped[0], unwrapped[len(unwrapped)-1]
		unwrapped = append(unwrapped, orb.Point{last.Lon(), poleDeg}, orb.Point{first.Lon(), poleDeg}, first)
	}
	return unwrapped, guessed
}

func shift(ring orb.Ring, byDeg float64) {
	for i := range ring {
		ring[i][0] += byDeg
	}
}

// GeoJSON writes the region so that Read gives the same area back.
func (r Region) GeoJSON() ([]byte, error) {
	polygons := make([]orb.Polygon, len(r.Polygons))
	for i, polygon := range r.Polygons {
		for _, ring := range polygon.Rings {
			short := orb.Ring{ring[0]}
			for _, point := range ring[1:] {
				if last := short[len(short)-1]; math.Abs(point.Lon()-last.Lon()) > 180 {
					short = append(short, orb.Point{(last.Lon() + point.Lon()) / 2, (last.Lat() + point.Lat()) / 2})
				}
				short = append(short, point)
			}
			polygons[i] = append(polygons[i], short)
		}
	}
	return json.Marshal(struct {
		Type        string        `json:"type"`
		Coordinates []orb.Polygon `json:"coordinates"`
	}{"MultiPolygon", polygons})
}
