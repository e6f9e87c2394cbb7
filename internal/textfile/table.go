package textfile

import (
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode"
)

// Table is the rows of a delimited file.
type Table struct {
	Rows       []Row
	HeaderLine int
	Ignored    []string // headings that are none of the columns
}

// A Layout names the cells of a row in a file that has no header, with "" for
// a cell to skip. It returns nil for cells that are no such row.
type Layout func(cells []string) []string

// ErrNoHeader says that the file is not a table with the required columns.
var ErrNoHeader = errors.New("found no header row")

// preambleRows is how far down a header may stand.
const preambleRows = 40

// delimiters are tried in this order. Commas come last, since they may be decimal.
const delimiters = "\t;|,"

type record struct {
	line  int
	cells []string
}

// Table reads cells separated by commas, semicolons, tabs or bars. It skips a
// title, blank rows, rows that start with "#" and repeats of the header. The
// layout is nil if a header is needed.
func (f *File) Table(columns Columns, layout Layout) (*Table, error) {
	for _, delimiter := range delimiters {
		top, _ := f.records(delimiter, preambleRows)
		if first := slices.IndexFunc(top, func(r record) bool { return header(columns, r.cells) != nil }); first >= 0 {
			return f.table(delimiter, first, header(columns, top[first].cells), true)
		}
	}
	for _, delimiter := range delimiters {
		top, _ := f.records(delimiter, preambleRows)
		first := slices.IndexFunc(top, func(r record) bool { return layout != nil && !r.isComment() && layout(r.cells) != nil })
		// A row of words as wide as the data is no title, but a header that we do not know.
		unknownHeader := func(r record) bool { return !r.isComment() && r.numbers() < 2 && r.filled() >= top[first].filled() }
		if first >= 0 && !slices.ContainsFunc(top[:first], unknownHeader) {
			return f.table(delimiter, first, layout(top[first].cells), false)
		}
	}
	var required []string
	for _, column := range columns {
		if column.Required {
			required = append(required, column.Name)
		}
	}
	rest := strings.TrimLeftFunc(f.Text, unicode.IsSpace)
	firstLine, _, _ := strings.Cut(rest, "\n")
	return nil, f.Errorf(f.LineAt(len(f.Text)-len(rest)), "%w: the file starts with %s; name the columns, among them %s",
		ErrNoHeader, Excerpt(firstLine), strings.Join(required, ", "))
}

// header names the cells, if they hold every required heading.
func header(columns Columns, cells []string) []string {
	names := make([]string, len(cells))
	for i, cell := range cells {
		names[i] = columns.Find(cell)
	}
	for _, column := range columns {
		if column.Required && !slices.Contains(names, column.Name) {
			return nil
		}
	}
	return names
}

// table reads the rows from the record at index first, which is the header if there is one.
func (f *File) table(delimiter rune, first int, names []string, hasHeader bool) (*Table, error) {
	records, err := f.records(delimiter, MaxRows+1)
	if err != nil {
		return nil, err
	}
	if len(records) > MaxRows {
		return nil, f.Errorf(records[MaxRows].line, "the file has more than the limit of %d rows", MaxRows)
	}
	top := records[first]
	for _, above := range records[:first] {
		if !above.isComment() && above.numbers() >= 2 && above.filled() >= 3 {
			return nil, f.Errorf(above.line, "this looks like data, but the table starts on line %d; mend or remove the row", top.line)
		}
	}
	table := &Table{}
	if hasHeader {
		table.HeaderLine = top.line
		first++
		for i, name := range names {
			if earlier := slices.Index(names, name); name != "" && earlier < i {
				return nil, f.Errorf(top.line, "columns %q and %q both give %s; rename or remove one", top.cells[earlier], top.cells[i], name)
			}
			if name == "" && top.cells[i] != "" {
				table.Ignored = append(table.Ignored, top.cells[i])
			}
		}
	}
	commas := delimiter == ';' || slices.ContainsFunc(records[first:], record.hasDecimalComma)
	for _, r := range records[first:] {
		if r.isComment() && (r.numbers() < 2 || !hasHeader || r.width() < top.width()) || hasHeader && slices.Equal(r.cells, top.cells) {
			continue
		}
		if r.isComment() {
			f.Warnf(r.line, "skipped a row that starts with #")
			continue
		}
		if r.width() > top.width() {
			return nil, f.Errorf(r.line, "the row has %d cells, but line %d has %d; put quotes around a value that holds %q", r.width(), top.line, top.width(), delimiter)
		}
		row := Row{File: f, Line: r.line, Cells: make(map[string]string, len(names)), decimalCommas: commas}
		for i, name := range names {
			if name != "" && i < len(r.cells) {
				row.Cells[name] = r.cells[i]
			} else if name != "" {
				row.Cells[name] = ""
			}
		}
		table.Rows = append(table.Rows, row)
	}
	return table, nil
}

// records returns up to limit rows that are not blank.
func (f *File) records(delimiter rune, limit int) ([]record, error) {
	reader := csv.NewReader(strings.NewReader(f.Text))
	reader.Comma, reader.FieldsPerRecord = delimiter, -1
	reader.LazyQuotes = true // for 78°13'47"N
	reader.TrimLeadingSpace = delimiter != '\t'
	var records []record
	for len(records) < limit {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return records, f.Errorf(0, "%w", err)
		}
		line, _ := reader.FieldPos(0)
		for i, cell := range cells {
			// Lazy quotes would swallow the rows after a quote that is never closed.
			if _, below, broken := strings.Cut(cell, "\n"); broken && len(records) > 0 && strings.Count(below, string(delimiter)) >= max(2, len(records[len(records)-1].cells)-1) {
				return records, f.Errorf(line, "a quote opens here and swallows the next row; close it")
			}
			cells[i] = cleanCell(cell)
		}
		if r := (record{line, cells}); r.width() > 0 {
			records = append(records, r)
		}
	}
	return records, nil
}

// cleanCell drops the ="…" with which exports keep a spreadsheet from converting a value.
func cleanCell(cell string) string {
	cell = strings.TrimSpace(cell)
	if inner, found := strings.CutPrefix(cell, `="`); found && strings.HasSuffix(inner, `"`) {
		return strings.TrimSuffix(inner, `"`)
	}
	return cell
}

// isComment is false for a spreadsheet's errors, such as #N/A and #REF!.
func (r record) isComment() bool {
	first := r.cells[0]
	sheetError := first == "#N/A" || first == strings.ToUpper(first) && strings.ContainsAny(first, "!?") || strings.Trim(first, "#") == "" && r.numbers() > 0
	return strings.HasPrefix(first, "#") && !sheetError
}

// width leaves out empty cells at the end, which spreadsheets add freely.
func (r record) width() int {
	width := len(r.cells)
	for width > 0 && r.cells[width-1] == "" {
		width--
	}
	return width
}

func (r record) filled() int { return r.count(func(cell string) bool { return cell != "" }) }

func (r record) numbers() int { return r.count(numeric) }

func (r record) hasDecimalComma() bool {
	return slices.ContainsFunc(r.cells, func(cell string) bool { return strings.Contains(cell, ",") && numeric(cell) })
}

func (r record) count(holds func(string) bool) int {
	count := 0
	for _, cell := range r.cells {
		if holds(cell) {
			count++
		}
	}
	return count
}

func numeric(cell string) bool { return cell != "" && strings.Trim(cell, "0123456789.,+-") == "" }
