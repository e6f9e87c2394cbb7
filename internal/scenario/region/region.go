// Package region holds areas of the Earth's surface, over which satellites take images.
package region

import (
	"math"

	"github.com/paulmach/orb"
)

// Region is a union of polygons whose edges are straight in longitude and latitude.
type Region struct {
	Name     string
	Polygons []Polygon
}

// Polygon is an outline and its holes. Longitudes run on without a jump, so
// one that crosses the antimeridian reaches beyond ±180°.
type Polygon struct {
	Rings orb.Polygon
	Bound orb.Bound
}

// Box returns the area from west eastwards to east, across the antimeridian if west is the greater.
func Box(south, north, west, east float64) Region {
	if east < west {
		east += 360
	}
	bound := orb.Bound{Min: orb.Point{west, south}, Max: orb.Point{east, north}}
	return Region{Name: "box", Polygons: []Polygon{{Rings: bound.ToPolygon(), Bound: bound}}}
}

// Contains reports whether the point lies in the region.
func (r Region) Contains(latDeg, lonDeg float64) bool {
	for i := range r.Polygons {
		polygon := &r.Polygons[i]
		if latDeg < polygon.Bound.Min.Lat() || latDeg > polygon.Bound.Max.Lat() {
			continue
		}
		lon := lonDeg + 360*math.Ceil((polygon.Bound.Min.Lon()-lonDeg)/360)
		for ; lon <= polygon.Bound.Max.Lon(); lon += 360 {
			if polygon.contains(lon, latDeg) {
				return true
			}
		}
	}
	return false
}

// contains counts the edges that a ray to the east crosses, those of holes too.
// Package planar would work out each ring's bounds again on every call, and the
// simulator calls this for each satellite and slot.
func (p *Polygon) contains(lon, lat float64) bool {
	lat = min(lat, math.Nextafter(90, 0)) // the pole itself lies on an edge
	inside := false
	for _, ring := range p.Rings {
		for i := 1; i < len(ring); i++ {
			a, b := ring[i-1], ring[i]
			if (a[1] > lat) != (b[1] > lat) && lon < a[0]+(lat-a[1])/(b[1]-a[1])*(b[0]-a[0]) {
				inside = !inside
			}
		}
	}
	return inside
}
