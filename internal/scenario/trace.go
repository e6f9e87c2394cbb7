package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// TraceRow is one task of a trace. To may be empty. What a row leaves out is
// as in the paper's ship detection at 60 W.
type TraceRow struct {
	At       time.Duration
	From, To string
	Size     units.Bytes
	Compute  time.Duration
	Deadline time.Duration
	Place    string // "file:line", for messages
}

// A column such as size_mb takes bare numbers, and one such as size takes values with units.
var traceColumns = textfile.Columns{
	{Name: "from", Required: true, Aliases: []string{"source", "src"}},
	{Name: "to", Aliases: []string{"destination", "dst"}},
	{Name: "at", Aliases: []string{"time"}}, {Name: "at_s", Aliases: []string{"times"}},
	{Name: "size"}, {Name: "size_bytes"}, {Name: "size_mb"},
	{Name: "compute"}, {Name: "compute_s"},
	{Name: "deadline"}, {Name: "deadline_s"},
	{Name: "id"}, {Name: "note", Aliases: []string{"notes", "comment", "comments", "remark", "remarks", "description", "name"}},
}

// ReadTrace reads a CSV file of tasks, in order of time.
func ReadTrace(path string) ([]TraceRow, error) {
	file, err := textfile.Read(path, textfile.MaxSize)
	if err != nil {
		return nil, err
	}
	return parseTrace(file)
}

func parseTrace(file *textfile.File) ([]TraceRow, error) {
	table, err := file.Table(traceColumns, nil)
	if err != nil {
		return nil, err
	}
	if len(table.Ignored) > 0 {
		return nil, file.Errorf(table.HeaderLine, "unknown column %s; %s", textfile.Excerpt(table.Ignored[0]),
			textfile.Suggest(table.Ignored[0], []string{"at", "from", "to", "size", "compute", "deadline", "id", "note"}))
	}
	if len(table.Rows) == 0 {
		return nil, file.Errorf(0, "the trace holds no tasks")
	}
	rows := make([]TraceRow, len(table.Rows))
	for i, row := range table.Rows {
		if rows[i], err = readTraceRow(row); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(rows, func(a, b TraceRow) int { return cmp.Compare(a.At, b.At) })
	return rows, nil
}

func readTraceRow(row textfile.Row) (task TraceRow, err error) {
	task = TraceRow{From: row.Cells["from"], To: row.Cells["to"], Compute: 3 * time.Second, Deadline: 5 * time.Minute, Place: row.File.Place(row.Line)}
	if task.From == "" {
		return task, row.Errorf("from", "the value is missing")
	}
	for _, column := range [...]string{"at", "at_s"} {
		if _, present := row.Cells[column]; present && row.Cells["at"]+row.Cells["at_s"] == "" {
			return task, row.Errorf(column, "the value is missing")
		}
	}
	if task.Size, err = traceValue(row, units.ParseBytes, 100*units.MB, "size", "size_bytes", "size_mb"); err != nil {
		return task, err
	}
	if task.Size < 1 || task.Size > maxSize {
		return task, row.Errorf("size", "%s is out of range; use 1B to %s", task.Size, maxSize)
	}
	for _, field := range []struct {
		name  string
		value *time.Duration
	}{{"at", &task.At}, {"compute", &task.Compute}, {"deadline", &task.Deadline}} {
		if *field.value, err = traceValue(row, units.ParseDuration, *field.value, field.name, field.name+"_s"); err != nil {
			return task, err
		}
		if *field.value > maxTime {
			return task, row.Errorf(field.name, "is more than a year; give a length of time, not a date")
		}
	}
	if task.Deadline == 0 {
		return task, row.Errorf("deadline", "no task can meet 0; give the time allowed, or leave the cell empty")
	}
	return task, nil
}

// traceValue reads the one of the columns that the row fills. If it fills none, value stays.
func traceValue[T any](row textfile.Row, parser func(string) (T, error), value T, columns ...string) (T, error) {
	filled := slices.DeleteFunc(columns, func(column string) bool { return row.Cells[column] == "" })
	if len(filled) == 0 {
		return value, nil
	}
	if len(filled) > 1 {
		return value, row.Errorf(filled[1], "%s gives this already; keep one", filled[0])
	}
	return textfile.Cell(row, filled[0], func(text string) (T, error) {
		_, unit, named := strings.Cut(filled[0], "_")
		if !named || strings.TrimRightFunc(text, unicode.IsLetter) != text {
			return parser(text)
		}
		if before, after, _ := strings.Cut(text, ","); unit == "bytes" && len(after) == 3 {
			text = before + after // bytes have no fractions
		}
		number, err := row.Number(text)
		if err != nil {
			return value, err
		}
		return parser(fmt.Sprintf("%g%s", number, unit))
	})
}
