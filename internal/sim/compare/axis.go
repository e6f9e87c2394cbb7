// Package compare simulates one scenario with every combination of the values
// of some keys.
package compare

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
)

// maxCells is far above a real study, and stops a typing mistake at once.
const maxCells = 10_000

// Axis is one thing that a comparison varies.
type Axis struct {
	Name   string // as shown; the scenario key, except for seasons
	Key    string // the scenario key
	Values []Value
}

// Value is one point on an axis. Label is shown, and the key is set to Text.
type Value struct{ Label, Text string }

// NewAxis varies a scenario key.
func NewAxis(key string, values []string) Axis {
	axis := Axis{Name: key, Key: key}
	for _, value := range values {
		axis.Values = append(axis.Values, Value{value, value})
	}
	return axis
}

// ParseAxis reads key=value,value,… A comma inside brackets, braces or quotes is part of a value.
func ParseAxis(text string) (Axis, error) {
	key, list, _ := strings.Cut(text, "=")
	var values []string
	start, depth, quote := 0, 0, rune(0)
	for i, r := range list + "," {
		switch {
		case quote != 0:
			if r == quote {
				quote = 0
			}
		case (r == '"' || r == '\'') && (i == 0 || strings.ContainsRune(" ,[{:", rune(list[i-1]))):
			quote = r
		case r == '[' || r == '{':
			depth++
		case r == ']' || r == '}':
			depth--
		case r == ',' && depth == 0:
			values, start = append(values, strings.TrimSpace(list[start:i])), i+1
		}
	}
	key = strings.TrimSpace(key)
	switch {
	case depth != 0 || quote != 0:
		return Axis{}, fmt.Errorf("--vary %s: a bracket or quote has no partner", text)
	case key == "" || slices.Contains(values, ""):
		return Axis{}, fmt.Errorf("--vary %s: a key or value is missing; write it like links.isl.rate=100Mbps,1Gbps", text)
	}
	return NewAxis(key, values), nil
}

// Seasons moves the start to the equinoxes and solstices of its year, at the
// same time of day. They are named as in the northern hemisphere, and dated as in 2023.
func Seasons(start time.Time) Axis {
	axis := Axis{Name: "season", Key: "start"}
	start = start.UTC()
	for _, season := range []struct {
		name  string
		month time.Month
		day   int
	}{{"spring", time.March, 21}, {"summer", time.June, 21}, {"autumn", time.September, 23}, {"winter", time.December, 22}} {
		date := time.Date(start.Year(), season.month, season.day, start.Hour(), start.Minute(), start.Second(), start.Nanosecond(), time.UTC)
		axis.Values = append(axis.Values, Value{season.name, date.Format(time.RFC3339Nano)})
	}
	return axis
}

// Cell is one combination of values.
type Cell struct {
	Folder string // unique in the comparison, even on a file system that ignores letter case
	Varied []results.Setting
	Sets   []string // as key=value
}

func (c Cell) String() string {
	parts := make([]string, len(c.Varied))
	for i, setting := range c.Varied {
		parts[i] = setting.Key + "=" + setting.Value
	}
	return strings.Join(parts, " ")
}

// Cells returns every combination, with the last axis changing fastest.
func Cells(axes []Axis) ([]Cell, error) {
	cells := []Cell{{}}
	for i, axis := range axes {
		if slices.ContainsFunc(axes[:i], func(other Axis) bool { return strings.EqualFold(other.Key, axis.Key) }) {
			return nil, fmt.Errorf("%s is varied twice; give all its values in one flag", axis.Key)
		}
		if len(axis.Values) == 0 {
			return nil, fmt.Errorf("%s has no values; give at least one", axis.Name)
		}
		if len(cells)*len(axis.Values) > maxCells {
			return nil, fmt.Errorf("that makes more than %d combinations; vary less at a time", maxCells)
		}
		for j, value := range axis.Values {
			if slices.Contains(axis.Values[:j], value) {
				return nil, fmt.Errorf("%s has the value %s twice; give it once", axis.Name, value.Label)
			}
		}
		var longer []Cell
		for _, cell := range cells {
			for _, value := range axis.Values {
				longer = append(longer, Cell{
					Varied: append(slices.Clip(cell.Varied), results.Setting{Key: axis.Name, Value: value.Label}),
					Sets:   append(slices.Clip(cell.Sets), axis.Key+"="+value.Text),
				})
			}
		}
		cells = longer
	}
	nameFolders(cells)
	return cells, nil
}

// nameFolders numbers the cells, so that any text can be a value.
func nameFolders(cells []Cell) {
	const longest = 80
	unsafe := regexp.MustCompile(`[^A-Za-z0-9]+`)
	digits := len(fmt.Sprint(len(cells)))
	for i := range cells {
		name := fmt.Sprintf("%0*d", digits, i+1)
		for _, setting := range cells[i].Varied {
			name += "-" + setting.Value
		}
		name = unsafe.ReplaceAllString(name, "-")
		cells[i].Folder = strings.TrimRight(name[:min(len(name), longest)], "-")
	}
}
