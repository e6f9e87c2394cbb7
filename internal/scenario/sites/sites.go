// Package sites reads lists of ground stations: CSV, GeoJSON, and the JSON of
// the SatNOGS Network API.
package sites

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Site is a station as its file gives it.
type Site struct {
	Name           string // as written; may be empty or repeated
	LatDeg, LonDeg float64
	AltM           float64
	HorizonDeg     *float64 // the station's own mask, if the file has one
}

var columns = textfile.Columns{
	{Name: "lat", Required: true, Aliases: []string{"latitude", "latdeg", "latitudedeg", "latitudedegrees", "latn", "latituden"}},
	{Name: "lon", Required: true, Aliases: []string{"lng", "long", "longitude", "londeg", "longitudedeg", "longitudedegrees", "lone", "longitudee"}},
	{Name: "name", Aliases: []string{"stationname", "sitename"}},
	{Name: "station", Aliases: []string{"site", "groundstation"}},
	{Name: "city"},
	{Name: "id", Aliases: []string{"gid", "stationid"}},
	{Name: "alt", Aliases: []string{"altitude", "altm", "altitudem", "elevation", "elevationm", "elev", "height", "heightm"}},
	{Name: "alt_km", Aliases: []string{"altitudekm", "elevationkm", "heightkm"}},
	{Name: "alt_ft", Aliases: []string{"altitudeft", "elevationft", "heightft"}},
	{Name: "min_elevation", Aliases: []string{"minhorizon", "horizon", "mask", "minelevationdeg", "elevationmask"}},
	{Name: "status"},
}

// Read returns the stations with one of the statuses, or all for "all". With
// none given, a SatNOGS list yields those online and any other list all.
func Read(file *textfile.File, statuses []string) ([]Site, error) {
	rows, err := readRows(file)
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, file.Errorf(0, "the file holds no stations")
	}
	// Volunteers fill in SatNOGS, and its bad rows are not the user's to mend. They
	// are left out with a warning, where any other file would be refused.
	satnogs := !slices.ContainsFunc(rows, func(row textfile.Row) bool {
		return !slices.Contains([]string{"online", "testing", "offline"}, strings.ToLower(row.Cells["status"]))
	})
	if rows, err = withStatus(file, rows, statuses, satnogs); err != nil {
		return nil, err
	}
	var sites []Site
	var badRows []string
	for _, row := range rows {
		site, err := readSite(row)
		if err == nil && satnogs && site.LatDeg == 0 && site.LonDeg == 0 {
			err = row.Errorf("lat", "(0, 0) stands for no position")
		}
		switch {
		case err == nil:
			sites = append(sites, site)
		case satnogs:
			badRows = append(badRows, err.Error())
		default:
			return nil, err
		}
	}
	if len(sites) == 0 {
		return nil, errors.New(badRows[0])
	}
	if len(badRows) > 0 {
		file.Warnf(0, "left out %d of %d stations:\n  %s", len(badRows), len(rows), strings.Join(badRows[:min(len(badRows), 50)], "\n  "))
	}
	return sites, nil
}

func readRows(file *textfile.File) ([]textfile.Row, error) {
	if file.IsXML() {
		return nil, file.Errorf(0, "this is XML or a web page; stations are read from CSV, GeoJSON or JSON")
	}
	if !file.IsJSON() {
		table, err := file.Table(columns, layout)
		if err != nil {
			return nil, err
		}
		if len(table.Ignored) > 0 {
			file.Warnf(table.HeaderLine, "ignored the unknown columns %s", textfile.Some(table.Ignored, 6))
		}
		return table.Rows, nil
	}
	root, err := file.JSON()
	if err != nil {
		return nil, err
	}
	if textfile.IsGeoJSON(root) {
		return pointRows(file, root)
	}
	return file.Records(root, columns)
}

// layout names the cells of a row without a header, by which of them are numbers.
// Three bare numbers could be id, lat, lon or lat, lon, alt, and are refused.
func layout(cells []string) []string {
	var shape strings.Builder
	for _, cell := range cells {
		_, notNumber := units.ParseDecimal(cell)
		_, notLat := ParseLatitude(cell)
		_, notLon := ParseLongitude(cell)
		switch {
		case cell == "":
			shape.WriteByte(' ')
		case notNumber == nil || notLat == nil || notLon == nil:
			shape.WriteByte('9')
		default:
			shape.WriteByte('a')
		}
	}
	switch strings.TrimRight(shape.String(), " ") {
	case "99":
		return []string{"lat", "lon"}
	case "99a":
		return []string{"lat", "lon", "name"}
	case "a99", "a999":
		return []string{"name", "lat", "lon", "alt"}
	case "9a99", "9a999", "9a999999": // Hypatia; its extended form adds x, y and z
		return []string{"id", "name", "lat", "lon", "alt"}
	}
	return nil
}

func pointRows(file *textfile.File, root textfile.Value) ([]textfile.Row, error) {
	features, err := file.Features(root)
	if err != nil {
		return nil, err
	}
	find := columns.Finder()
	var rows []textfile.Row
	for _, feature := range features {
		points := []textfile.Value{feature.Coordinates}
		if feature.Type == "multipoint" {
			points = feature.Coordinates.Items
		} else if feature.Type != "point" {
			return nil, file.Errorf(feature.Coordinates.Line, "a station must be a Point, and this geometry is %q", feature.Type)
		}
		for _, point := range points {
			row, err := file.Record(feature.Properties, find)
			if err != nil {
				return nil, err
			}
			lon, lat, height, err := file.Position(point)
			if err != nil {
				return nil, err
			}
			text := func(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }
			row.Line, row.Cells["lat"], row.Cells["lon"] = point.Line, text(lat), text(lon)
			if height != 0 {
				row.Cells["alt"] = text(height)
			}
			rows = append(rows, row)
		}
	}
	return rows, nil
}

func withStatus(file *textfile.File, rows []textfile.Row, wanted []string, satnogs bool) ([]textfile.Row, error) {
	byDefault := len(wanted) == 0
	if byDefault && satnogs {
		wanted = []string{"online"}
	}
	if len(wanted) == 0 || slices.ContainsFunc(wanted, func(status string) bool { return strings.EqualFold(status, "all") }) {
		return rows, nil
	}
	present := make(map[string]bool)
	var known []string
	var kept []textfile.Row
	for _, row := range rows {
		status := strings.ToLower(row.Cells["status"])
		if status != "" && !present[status] {
			present[status], known = true, append(known, status)
		}
		if slices.ContainsFunc(wanted, func(want string) bool { return strings.EqualFold(want, status) }) {
			kept = append(kept, row)
		}
	}
	for _, status := range wanted {
		if len(known) == 0 {
			return nil, file.Errorf(0, "the stations have no status to select by; remove the status key")
		}
		if !present[strings.ToLower(status)] {
			return nil, file.Errorf(0, "no station has the status %q; set status to all, or %s", status, textfile.Suggest(status, known))
		}
	}
	if byDefault && len(kept) < len(rows) {
		file.Warnf(0, "took the %d online stations of %d; set ground_stations.status to choose others", len(kept), len(rows))
	}
	return kept, nil
}

func readSite(row textfile.Row) (site Site, err error) {
	for _, column := range [...]string{"id", "city", "station", "name"} {
		if name := row.Cells[column]; name != "" {
			site.Name = name
		}
	}
	if slices.Contains([]string{"total", "totals", "grandtotal", "sum", "average"}, textfile.Fold(site.Name)) {
		return site, row.Errorf("name", "%q looks like a spreadsheet's summary, not a station; remove or rename the row", site.Name)
	}
	if site.LatDeg, err = textfile.Cell(row, "lat", ParseLatitude); err != nil {
		return site, err
	}
	if site.LonDeg, err = textfile.Cell(row, "lon", ParseLongitude); err != nil {
		return site, err
	}
	for _, unit := range [...][2]string{{"alt_ft", "ft"}, {"alt_km", "km"}, {"alt", ""}} {
		if !given(row.Cells[unit[0]]) {
			continue
		}
		site.AltM, err = textfile.Cell(row, unit[0], func(text string) (float64, error) {
			if unit[1] == "km" {
				return parseAltitudeM(text+"km", units.ParseDecimal)
			}
			return parseAltitudeM(text+unit[1], row.Number)
		})
		if err != nil {
			return site, err
		}
	}
	if given(row.Cells["min_elevation"]) {
		horizonDeg, err := textfile.Cell(row, "min_elevation", ParseMask)
		site.HorizonDeg = &horizonDeg
		return site, err
	}
	return site, nil
}

// given is false for the ways of leaving an optional cell empty.
func given(cell string) bool {
	return !slices.Contains([]string{"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}, strings.ToLower(cell))
}

// ParseMask reads the elevation below which a station sees no satellite.
func ParseMask(text string) (float64, error) {
	degrees, err := ParseDegrees(text)
	if err == nil && (degrees < 0 || degrees > 90) {
		err = fmt.Errorf("%g is no elevation; it must be from 0 to 90", degrees)
	}
	return degrees, err
}

// LongestSlug leaves room for a prefix within the 63 characters of a DNS label.
const LongestSlug = 56

// Slug makes a name fit for a host name: "São Paulo" becomes "sao-paulo". It
// is empty for a name with no Latin letter or digit.
func Slug(name string) string {
	name = strings.NewReplacer("ø", "o", "æ", "ae", "œ", "oe", "ß", "ss", "ł", "l", "đ", "d", "ð", "d", "þ", "th", "ı", "i", "'", "", "’", "").Replace(strings.ToLower(name))
	plain := strings.Map(func(r rune) rune {
		switch {
		case r >= 'a' && r <= 'z', r >= '0' && r <= '9':
			return r
		case unicode.Is(unicode.Mn, r):
			return -1
		}
		return ' '
	}, norm.NFKD.String(name))
	slug := strings.Join(strings.Fields(plain), "-")
	return strings.TrimRight(slug[:min(len(slug), LongestSlug)], "-")
}
