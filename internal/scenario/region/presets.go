package region

import "github.com/paulmach/orb"

// Preset returns a built-in region. The outlines are coarse and model-written,
// good to a few degrees; the Phoenix paper names its regions but gives no bounds.
func Preset(name string) (Region, bool) {
	var outline orb.Ring
	switch name {
	case "amazon":
		outline = orb.Ring{
			{-78, -5}, {-77, 1}, {-72, 4}, {-66, 7}, {-60, 8}, {-52, 5}, {-49, 0}, {-44, -3},
			{-48, -9}, {-54, -13}, {-63, -17}, {-69, -15}, {-75, -11},
		}
	case "atlantic":
		outline = orb.Ring{
			{-64, 60}, {-43, 60}, {-6, 60}, {-11, 52}, {-2, 45}, {-9, 43}, {-7, 35}, {-17, 21}, {-17, 12},
			{-8, 4}, {9, 4}, {13, -10}, {12, -18}, {20, -35}, {20, -60}, {-67, -60}, {-68, -50}, {-57, -37},
			{-48, -26}, {-40, -21}, {-35, -6}, {-50, 1}, {-61, 10}, {-62, 18}, {-80, 24}, {-81, 31},
			{-74, 40}, {-53, 47}, {-56, 53},
		}
	case "world":
		world := Box(-90, 90, -180, 180)
		world.Name = name
		return world, true
	default:
		return Region{}, false
	}
	rings := orb.Polygon{append(outline, outline[0])}
	return Region{Name: name, Polygons: []Polygon{{Rings: rings, Bound: rings.Bound()}}}, true
}
