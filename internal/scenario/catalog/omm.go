package catalog

import (
	"encoding/xml"
	"errors"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

var ommColumns = textfile.Columns{
	{Name: "EPOCH", Required: true},
	{Name: "MEAN_MOTION", Required: true},
	{Name: "ECCENTRICITY", Required: true},
	{Name: "INCLINATION", Required: true},
	{Name: "RA_OF_ASC_NODE", Required: true},
	{Name: "ARG_OF_PERICENTER", Required: true},
	{Name: "MEAN_ANOMALY", Required: true},
	{Name: "BSTAR", Required: true},
	{Name: "OBJECT_NAME"},
	{Name: "NORAD_CAT_ID"},
	{Name: "EPHEMERIS_TYPE"},
	{Name: "CENTER_NAME"},
	{Name: "REF_FRAME"},
	{Name: "TIME_SYSTEM"},
	{Name: "MEAN_ELEMENT_THEORY"},
}

func readOMM(row textfile.Row) (Entry, error) {
	entry := Entry{Name: row.Cells["OBJECT_NAME"]}
	if err := checkConventions(row); err != nil {
		return entry, err
	}
	var err error
	elements := &entry.Elements
	if elements.Epoch, err = textfile.Cell(row, "EPOCH", textfile.ParseTime); err != nil {
		return entry, err
	}
	if epoch := row.Cells["EPOCH"]; strings.Count(epoch, ":") < 2 && elements.Epoch.Second() == 0 {
		return entry, row.Errorf("EPOCH", "%q has no seconds, and a minute is 450 km of flight; a spreadsheet may have cut them, so use the original file", epoch)
	}
	for _, field := range []struct {
		column   string
		value    *float64
		min, max float64
	}{
		{"MEAN_MOTION", &elements.RevsPerDay, 0, 20},
		{"ECCENTRICITY", &elements.Eccentricity, 0, 1},
		{"INCLINATION", &elements.InclinationDeg, 0, 180},
		{"RA_OF_ASC_NODE", &elements.RAANDeg, -360, 360},
		{"ARG_OF_PERICENTER", &elements.ArgPerigeeDeg, -360, 360},
		{"MEAN_ANOMALY", &elements.MeanAnomalyDeg, -360, 360},
		{"BSTAR", &elements.BStar, -100, 100},
	} {
		if *field.value, err = textfile.Cell(row, field.column, units.ParseDecimal); err != nil {
			return entry, err
		}
		if *field.value < field.min || *field.value > field.max {
			return entry, row.Errorf(field.column, "%g is outside %g to %g", *field.value, field.min, field.max)
		}
	}
	if row.Cells["NORAD_CAT_ID"] != "" {
		entry.ID, err = textfile.Cell(row, "NORAD_CAT_ID", parseSavedID)
	}
	return entry, err
}

// parseSavedID also takes "25544.0" and "25,544", which data tools make of a number.
func parseSavedID(text string) (int, error) {
	id, err := parseID(text)
	if value, notNumber := units.ParseNumber(text); err != nil && notNumber == nil && value >= 0 && value < 1e9 && value == math.Trunc(value) {
		return int(value), nil
	}
	if before, after, _ := strings.Cut(text, ","); err != nil && len(after) == 3 {
		return parseID(before + after)
	}
	return id, err
}

// checkConventions refuses elements that SGP4 would silently misplace.
func checkConventions(row textfile.Row) error {
	for _, convention := range [...][]string{
		{"CENTER_NAME", "EARTH"}, {"REF_FRAME", "TEME"}, {"TIME_SYSTEM", "UTC"}, {"MEAN_ELEMENT_THEORY", "SGP4", "SGP/SGP4", "TLE"},
	} {
		column, allowed := convention[0], convention[1:]
		if text := row.Cells[column]; text != "" && !slices.Contains(allowed, strings.ToUpper(text)) {
			return row.Errorf(column, "%s is not supported; the elements must be for %s", textfile.Excerpt(text), allowed[0])
		}
	}
	if err := checkEphemerisType(row.Cells["EPHEMERIS_TYPE"]); err != nil {
		return row.Errorf("EPHEMERIS_TYPE", "%w", err)
	}
	return nil
}

// xmlRows gathers the fields of each <segment>, at any depth.
func xmlRows(file *textfile.File) ([]textfile.Row, error) {
	decoder := xml.NewDecoder(strings.NewReader(file.Text))
	// The text is decoded already, whatever its declaration says.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	decoder.Entity = xml.HTMLEntity
	find := ommColumns.Finder()
	var rows []textfile.Row
	var text []byte
	depth := 0
	for {
		token, err := decoder.Token()
		line, _ := decoder.InputPos()
		var syntax *xml.SyntaxError
		switch {
		case errors.Is(err, io.EOF):
			return rows, nil
		case errors.As(err, &syntax):
			return nil, file.Errorf(syntax.Line, "not valid XML: %s", syntax.Msg)
		case err != nil:
			return nil, file.Errorf(line, "not valid XML: %w", err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			text = text[:0]
			switch depth++; {
			case depth > textfile.MaxNesting:
				return nil, file.Errorf(line, "elements are nested deeper than the limit of %d", textfile.MaxNesting)
			case len(rows) > MaxEntries:
				return nil, file.Errorf(line, "the file has more than the limit of %d element sets", MaxEntries)
			case strings.EqualFold(token.Name.Local, "html"):
				return nil, file.Errorf(line, "this is a web page, not orbital elements; download the raw file")
			case strings.EqualFold(token.Name.Local, "segment"):
				rows = append(rows, textfile.Row{File: file, Line: line, Cells: map[string]string{}})
			}
		case xml.CharData:
			text = append(text, token...)
		case xml.EndElement:
			depth--
			if column := find(token.Name.Local); column != "" && len(rows) > 0 {
				cells := rows[len(rows)-1].Cells
				if _, twice := cells[column]; twice {
					return nil, file.Errorf(line, "%s stands twice in one segment", column)
				}
				cells[column] = strings.TrimSpace(string(text))
			}
		}
	}
}

// kvnRows reads OMM's "KEY = value [unit]" form.
func kvnRows(file *textfile.File) []textfile.Row {
	find := ommColumns.Finder()
	var rows []textfile.Row
	number := 0
	for line := range strings.Lines(file.Text) {
		number++
		key, value, _ := strings.Cut(line, "=")
		column := find(key)
		if column == "" {
			continue
		}
		if len(rows) == 0 || rows[len(rows)-1].Cells[column] != "" {
			rows = append(rows, textfile.Row{File: file, Line: number, Cells: map[string]string{}})
		}
		if column != "OBJECT_NAME" {
			value, _, _ = strings.Cut(value, "[")
		}
		rows[len(rows)-1].Cells[column] = strings.TrimSpace(value)
	}
	return rows
}
