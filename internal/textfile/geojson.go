package textfile

import (
	"strings"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// Feature is one geometry of a GeoJSON file. GeoJSON is read here, not by a
// library, so that a mistake is reported with its line.
type Feature struct {
	Type        string // in lower case; "" for a feature with no geometry
	Coordinates Value
	Properties  Value
}

// IsGeoJSON reports whether root is a GeoJSON object or an array of them.
func IsGeoJSON(root Value) bool {
	if root.Kind == Array && len(root.Items) > 0 {
		root = root.Items[0]
	}
	for _, key := range [...]string{"features", "geometry", "geometries", "coordinates"} {
		if root.Get(key).Kind != Null && root.Get("type").Kind == Scalar {
			return true
		}
	}
	return false
}

// Features lists the geometries below root, each with its feature's properties.
func (f *File) Features(root Value) ([]Feature, error) {
	if crs := root.Get("crs").Get("properties").Get("name"); crs.Text != "" {
		if name := strings.ToUpper(crs.Text); !strings.Contains(name, "CRS84") && !strings.HasSuffix(name, "4326") && !strings.HasSuffix(name, "4979") {
			return nil, f.Errorf(crs.Line, "the coordinates are in %s; export them as WGS 84 longitude and latitude", Excerpt(crs.Text))
		}
	}
	return features(nil, root, Value{Kind: Object, Line: root.Line}), nil
}

func features(found []Feature, value, properties Value) []Feature {
	if own := value.Get("properties"); own.Kind == Object {
		properties = own
	}
	if value.Kind == Array {
		for _, item := range value.Items {
			found = features(found, item, properties)
		}
		return found
	}
	for _, key := range [...]string{"features", "geometry", "geometries"} {
		if inner := value.Get(key); inner.Kind != Null {
			return features(found, inner, properties)
		}
	}
	feature := Feature{Type: Fold(value.Get("type").Text), Coordinates: value.Get("coordinates"), Properties: properties}
	if feature.Type == "feature" {
		feature.Type = ""
	}
	return append(found, feature)
}

// Position reads a GeoJSON position. Its height is 0 if it has none.
func (f *File) Position(value Value) (lonDeg, latDeg, heightM float64, err error) {
	if value.Kind != Array || len(value.Items) < 2 || len(value.Items) > 4 {
		return 0, 0, 0, f.Errorf(value.Line, "expected a position, [longitude, latitude]")
	}
	var numbers [4]float64
	for i, item := range value.Items {
		if i >= 2 && item.Kind == Null {
			continue
		}
		if numbers[i], err = units.ParseDecimal(item.Text); err != nil {
			return 0, 0, 0, f.Errorf(item.Line, "%w", err)
		}
	}
	lonDeg, latDeg, heightM = numbers[0], numbers[1], numbers[2]
	const rounding = 1e-6
	if latDeg < -90-rounding || latDeg > 90+rounding || lonDeg < -540 || lonDeg > 540 {
		return 0, 0, 0, f.Errorf(value.Line, "[%g, %g] is not on Earth; GeoJSON gives degrees, longitude first", lonDeg, latDeg)
	}
	return lonDeg, max(-90, min(latDeg, 90)), heightM, nil
}
