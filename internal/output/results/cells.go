package results

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// cells hands out the cells of one row in turn, and keeps the first error.
type cells struct {
	names     []string
	columns   []int // of each name in the file
	width     int
	separator rune
	mark      byte // the decimal mark, once a number has shown it

	fields   []string
	position int
	last     string
	err      error
}

func (c *cells) next() string {
	column := c.columns[c.position]
	c.position++
	c.last = ""
	// Some spreadsheets leave off the empty cells that end a row.
	if column < len(c.fields) {
		c.last = strings.TrimSpace(c.fields[column])
	}
	return c.last
}

func (c *cells) refuse(want string) {
	if c.err == nil {
		c.err = fmt.Errorf("%s: %.40q is not %s", c.names[c.position-1], c.last, want)
	}
}

func (c *cells) text() string {
	text := c.next()
	if !utf8.ValidString(text) {
		// Excel's plain CSV. No figure depends on a text cell, so a wrong guess changes none.
		text, _ = charmap.Windows1252.NewDecoder().String(text)
	}
	if len(text) > 1 && text[0] == '\'' && strings.IndexByte(formulaStarts, text[1]) >= 0 {
		return text[1:]
	}
	return text
}

func (c *cells) optional() (value float64, known bool) {
	text := c.next()
	if text == "" {
		return 0, false
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil && c.separator == ';' {
		value, err = units.ParseDecimal(text)
	} else if err != nil {
		value, err = units.ParseNumber(text)
	}
	if err != nil && c.err == nil {
		c.err = fmt.Errorf("%s: %w", c.names[c.position-1], err)
	}
	if c.separator != ',' {
		c.checkMark(text)
	}
	if math.IsNaN(value) || math.IsInf(value, 0) {
		c.refuse("a number")
	}
	return value, true
}

// checkMark refuses a file with both 0,5 and 7.100, where the point may group thousands.
func (c *cells) checkMark(number string) {
	i := strings.LastIndexAny(number, ".,")
	if i < 0 || strings.IndexByte(number, number[i]) < i {
		return
	}
	if c.mark != 0 && c.mark != number[i] {
		c.refuse(fmt.Sprintf("clear, since other numbers have the decimal mark %q; save it without thousands separators", c.mark))
	}
	c.mark = number[i]
}

// number reads a value from 0 to most.
func (c *cells) number(most float64) float64 {
	value, known := c.optional()
	if !known || value < 0 || value > most {
		c.refuse(fmt.Sprintf("a number from 0 to %g", most))
	}
	return value
}

func (c *cells) integer() int64 {
	value, known := c.optional()
	if !known || value < 0 || value > 1<<53 || value != math.Trunc(value) {
		c.refuse("a whole number")
	}
	return int64(value)
}

func (c *cells) time(unit time.Duration) record.Time {
	value, known := c.optional()
	if value *= float64(unit); math.Abs(value) > 1e18 {
		c.refuse("a time within the run")
	}
	return record.Time{Value: time.Duration(math.Round(value)), Known: known}
}

func (c *cells) seconds() record.Time { return c.time(time.Second) }

func (c *cells) knownTime(unit time.Duration) time.Duration {
	t := c.time(unit)
	if !t.Known {
		c.refuse("a number")
	}
	return t.Value
}

func (c *cells) boolean() bool {
	switch strings.ToLower(c.next()) {
	case "true", "1", "yes":
		return true
	case "false", "0", "no", "":
	default:
		c.refuse("true or false")
	}
	return false
}

func oneOf[T ~string](c *cells, words []T) T {
	text := c.next()
	for _, word := range words {
		if strings.EqualFold(text, string(word)) {
			return word
		}
	}
	c.refuse(fmt.Sprintf("one of %q", words))
	return ""
}
