package textfile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// Column is a field that a reader wants, whether of CSV, JSON or XML.
type Column struct {
	Name     string
	Aliases  []string // as Fold gives them
	Required bool
}

// Columns is all that a reader wants of a record.
type Columns []Column

// Find returns the name of the column that a heading or key stands for, or "".
func (c Columns) Find(heading string) string {
	folded := Fold(heading)
	for _, column := range c {
		if slices.Contains(column.Aliases, folded) || Fold(column.Name) == folded {
			return column.Name
		}
	}
	return ""
}

// Finder returns Find with a cache, for files that repeat their keys in each record.
func (c Columns) Finder() func(heading string) string {
	seen := make(map[string]string)
	return func(heading string) string {
		name, known := seen[heading]
		if !known {
			name = c.Find(heading)
			seen[heading] = name
		}
		return name
	}
}

// Row is one record. Its cells are trimmed and keyed by column name.
type Row struct {
	File  *File
	Line  int
	Cells map[string]string

	decimalCommas bool // other numbers of the table have them
}

// Errorf returns an error that names the row and the column.
func (r Row) Errorf(column, format string, args ...any) error {
	return r.File.Errorf(r.Line, "%s: %w", column, fmt.Errorf(format, args...))
}

// Cell parses a cell that must not be empty.
func Cell[T any](row Row, column string, parse func(string) (T, error)) (T, error) {
	text := row.Cells[column]
	if text == "" {
		var zero T
		return zero, row.Errorf(column, "the value is missing")
	}
	value, err := parse(text)
	if err != nil {
		return value, row.Errorf(column, "%w", err)
	}
	return value, nil
}

// Number parses a number that may reach the thousands. In a table with decimal
// commas it refuses "1.200", where the point may separate thousands.
func (r Row) Number(text string) (float64, error) {
	whole, fraction, _ := strings.Cut(strings.TrimLeft(text, "-+"), ".")
	if r.decimalCommas && len(fraction) == 3 && len(whole) >= 1 && len(whole) <= 3 && whole[0] != '0' {
		return 0, fmt.Errorf("%q may mean %s%s in a file with decimal commas; write it without the point", text, whole, fraction)
	}
	return units.ParseNumber(text)
}
