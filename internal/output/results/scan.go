package results

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// headerLines is how far down the header may be, below a title.
const headerLines = 20

// scan streams the rows of a CSV file, also as a spreadsheet saves it. The
// cells come in the order of header, wherever the file has those columns.
// textfile.Table would hold the whole file, which may have millions of rows.
func (r *Results) scan(name, header string, visit func(*cells)) error {
	path := filepath.Join(r.Dir, name)
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	var source io.Reader = file
	if length, growing := r.lengths[name]; growing {
		source = io.LimitReader(file, length)
	}
	text := bufio.NewReaderSize(&newlines{source: transform.NewReader(source, unicode.BOMOverride(transform.Nop))}, 64<<10)

	c := &cells{names: strings.Split(strings.TrimSpace(header), ",")}
	above, err := c.findHeader(text)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	reader := csv.NewReader(text)
	reader.Comma, reader.ReuseRecord, reader.FieldsPerRecord = c.separator, true, -1
	for {
		c.fields, err = reader.Read()
		var syntax *csv.ParseError
		switch {
		case r.Stop:
			return ErrStopped
		case errors.Is(err, io.EOF):
			return nil
		case errors.As(err, &syntax):
			return fmt.Errorf("%s:%d: %w; %s", path, above+syntax.StartLine, syntax.Err, restore)
		case err != nil:
			return err
		}
		if c.row(visit); c.err != nil {
			line, _ := reader.FieldPos(0)
			return fmt.Errorf("%s:%d: %w; %s", path, above+line, c.err, restore)
		}
	}
}

// newlines turns the line ends of Windows and of old Macs into "\n".
type newlines struct {
	source  io.Reader
	afterCR bool
}

func (n *newlines) Read(buffer []byte) (int, error) {
	count, err := n.source.Read(buffer)
	if !n.afterCR && bytes.IndexByte(buffer[:count], '\r') < 0 {
		return count, err
	}
	kept := 0
	for _, b := range buffer[:count] {
		second := n.afterCR && b == '\n'
		if n.afterCR = b == '\r'; n.afterCR {
			b = '\n'
		}
		if !second {
			buffer[kept] = b
			kept++
		}
	}
	return kept, err
}

const restore = "correct it, or restore the file as the run wrote it"

// findHeader reads up to the header, and returns its line number.
func (c *cells) findHeader(text *bufio.Reader) (int, error) {
	var fewest []string
	for number := 1; number <= headerLines; number++ {
		line, err := text.ReadSlice('\n')
		for _, separator := range ",;\t|" {
			missing, twice := c.match(string(line), separator)
			if len(missing) == 0 && twice != "" {
				return 0, fmt.Errorf("line %d has two columns named %s; rename one", number, twice)
			}
			if len(missing) == 0 {
				return number, nil
			}
			if fewest == nil || len(missing) < len(fewest) {
				fewest = missing
			}
		}
		if err != nil {
			break
		}
	}
	return 0, fmt.Errorf("found no header with the columns %s; save it as CSV in UTF-8 with all of its columns", strings.Join(fewest, ", "))
}

// match takes a line as the header, and returns what is wrong with it.
func (c *cells) match(line string, separator rune) (missing []string, twice string) {
	reader := csv.NewReader(strings.NewReader(line))
	reader.Comma, reader.LazyQuotes = separator, true
	fields, _ := reader.Read()
	for i, field := range fields {
		fields[i] = textfile.Fold(field)
	}
	c.separator, c.width, c.columns = separator, len(fields), c.columns[:0]
	for _, name := range c.names {
		column := slices.Index(fields, textfile.Fold(name))
		if column < 0 {
			missing = append(missing, name)
		} else if slices.Contains(fields[column+1:], fields[column]) {
			twice = name
		}
		c.columns = append(c.columns, column)
	}
	return missing, twice
}

func (c *cells) row(visit func(*cells)) {
	used := len(c.fields)
	for used > 0 && strings.TrimSpace(c.fields[used-1]) == "" {
		used--
	}
	if used > c.width {
		c.err = fmt.Errorf("the row has %d cells and the header %d", used, c.width)
	} else if used > 0 {
		c.position = 0
		visit(c)
	}
}

// near reports whether a figure computed from a file agrees with the summary's,
// allowing for a spreadsheet that kept fewer digits.
func near(got, want float64) bool { return math.Abs(got-want) <= 0.01+0.002*math.Abs(want) }
