// Package region holds areas of the Earth's surface, over which satellites take images.
package region

import (
	"math"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"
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

// Contains reports whether the point lies in the region, edges included.
func (r Region) Contains(latDeg, lonDeg float64) bool {
	for i := range r.Polygons {
		polygon := &r.Polygons[i]
		if latDeg < polygon.Bound.Min.Lat() || latDeg > polygon.Bound.Max.Lat() {
			continue
		}
		lon := lonDeg + 360*math.Ceil((polygon.Bound.Min.Lon()-lonDeg)/360)
		for ; lon <= polygon.Bound.Max.Lon(); lon += 360 {
			if planar.PolygonContains(polygon.Rings, orb.Point{lon, latDeg}) {
				return true
			}
		}
	}
	return false
}
