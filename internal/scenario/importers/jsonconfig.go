package importers

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// jsonConfig is one JSON object of a configuration. It remembers which keys were
// taken, so that all others can be named.
type jsonConfig struct {
	file   *textfile.File
	object textfile.Value
	taken  []string
	errs   *[]error // shared by all objects of the file
}

// take returns the first of the keys that is present.
func (c *jsonConfig) take(keys ...string) (value textfile.Value, found bool) {
	for _, key := range keys {
		if value = c.object.Get(key); value.Kind != textfile.Null {
			c.taken = append(c.taken, value.Key)
			return value, true
		}
	}
	return value, false
}

func (c *jsonConfig) fail(value textfile.Value, format string, args ...any) {
	*c.errs = append(*c.errs, c.file.Errorf(value.Line, "%s: %s", value.Key, fmt.Sprintf(format, args...)))
}

// number returns a number within bounds as a scenario spells it, or "" if the key is absent.
func (c *jsonConfig) number(low, high float64, whole bool, keys ...string) string {
	value, found := c.take(keys...)
	if !found {
		return ""
	}
	number, err := units.ParseNumber(value.Text)
	switch {
	case err != nil:
		c.fail(value, "%v", err)
	case number < low || number > high:
		c.fail(value, "%g is out of range; use %g to %g", number, low, high)
	case whole && number != math.Trunc(number):
		c.fail(value, "%g is not a whole number", number)
	}
	return strconv.FormatFloat(number, 'f', -1, 64)
}

// required is number for a key that a shell cannot do without.
func (c *jsonConfig) required(low, high float64, whole bool, keys ...string) string {
	text := c.number(low, high, whole, keys...)
	if text == "" {
		*c.errs = append(*c.errs, c.file.Errorf(c.object.Line, "the key %q is missing; only Walker shells can be imported", keys[0]))
	}
	return text
}

// takeIf takes a key only if it has the one value that can be carried over.
func (c *jsonConfig) takeIf(key, wanted string) bool {
	matches := textfile.Fold(c.object.Get(key).Text) == textfile.Fold(wanted)
	if matches {
		c.take(key)
	}
	return matches
}

// leftOver names each key that was not taken. It never shows the value, which may be a password.
func (c *jsonConfig) leftOver(whyNot func(key string) string) []string {
	var notes []string
	for _, member := range c.object.Items {
		if !slices.Contains(c.taken, member.Key) {
			notes = append(notes, fmt.Sprintf("not carried over: %s: %s", textfile.Excerpt(member.Key), whyNot(member.Key)))
		}
	}
	return notes
}
