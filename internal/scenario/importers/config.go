package importers

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// config is one JSON object of a configuration. It remembers which keys were
// taken, so that all others can be named.
type config struct {
	file   *textfile.File
	object textfile.Value
	taken  []string
	errs   *[]error
}

// take returns the first of the keys that is present.
func (c *config) take(keys ...string) (value textfile.Value, found bool) {
	for _, key := range keys {
		if value = c.object.Get(key); value.Kind != textfile.Null {
			c.taken = append(c.taken, value.Key)
			return value, true
		}
	}
	return value, false
}

func (c *config) fail(value textfile.Value, format string, args ...any) {
	*c.errs = append(*c.errs, c.file.Errorf(value.Line, "%s: %s", value.Key, fmt.Sprintf(format, args...)))
}

// number returns a number within bounds as a scenario spells it, or "" if the key is absent.
func (c *config) number(low, high float64, whole bool, keys ...string) string {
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
func (c *config) required(low, high float64, whole bool, keys ...string) string {
	text := c.number(low, high, whole, keys...)
	if text == "" {
		*c.errs = append(*c.errs, c.file.Errorf(c.object.Line, "the key %q is missing; only Walker shells can be imported", keys[0]))
	}
	return text
}

// takeIf takes a key only if it has the one value that can be carried over.
func (c *config) takeIf(key, wanted string) bool {
	matches := textfile.Fold(c.object.Get(key).Text) == textfile.Fold(wanted)
	if matches {
		c.take(key)
	}
	return matches
}

func (c *config) err() error { return errors.Join(*c.errs...) }

// leftOver names each key that was not taken, and never shows its value.
func (c *config) leftOver() []string {
	var notes []string
	for _, member := range c.object.Items {
		if !slices.Contains(c.taken, member.Key) {
			notes = append(notes, fmt.Sprintf("not carried over: %s: %s", textfile.Excerpt(member.Key), whyNot(member.Key)))
		}
	}
	return notes
}

func whyNot(key string) string {
	switch textfile.Fold(key) {
	case "machines", "remotemachineip", "remotemachineusername", "remotemachinepassword", "remotemachineport", "multimachine0forno1foryes":
		return "hosts and logins are never used; for several hosts there is `up --swarm`"
	case "cycles":
		return "the period follows from the altitude"
	case "gsnumber":
		return "StarryNet's script holds the positions; import again with --station LAT,LON for each"
	case "intraasrouting", "interasrouting":
		return "routes are computed from the orbits; to run a daemon, set routing: none"
	case "satellitelink":
		return "only a grid is known, and the shells get one"
	case "ipversion":
		return "only IPv4 and IPv6 are known"
	case "linkpolicy":
		return "only LeastDelay is known; see ground_stations.handover"
	case "handoverpolicy":
		return "only an instant handover is known; see ground_stations.handover_gap"
	}
	return "the key is not known"
}
