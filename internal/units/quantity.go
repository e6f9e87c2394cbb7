package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// quantity is a number and the unit written after it.
type quantity struct {
	text   string
	digits string
	value  float64
	unit   string
}

// split cuts text such as "1.5 Gbit/s" after its number. The example is for messages.
func split(text, example string) (quantity, error) {
	trimmed := strings.TrimSpace(text)
	end := numberEnd(trimmed)
	q := quantity{text: text, digits: strings.TrimSpace(trimmed[:end]), unit: strings.TrimSpace(trimmed[end:])}
	if q.digits == "" {
		return q, fmt.Errorf("%s does not start with a number; write it like %s", quote(text), example)
	}
	var err error
	if q.value, err = ParseNumber(q.digits); err != nil {
		return q, err
	}
	if q.value < 0 {
		return q, fmt.Errorf("%s is negative; write it like %s", quote(text), example)
	}
	return q, nil
}

func numberEnd(text string) int {
	for i, r := range text {
		exponent := (r == 'e' || r == 'E') && i > 0 && i+1 < len(text) && strings.ContainsRune("+-0123456789", rune(text[i+1]))
		if !exponent && !unicode.IsSpace(r) && !strings.ContainsRune("0123456789.,+-−_'’", r) {
			return i
		}
	}
	return len(text)
}

// scale returns the value times the factor of its unit, whose letter case does
// not matter. Zero needs no unit. The suggested units are for messages.
func (q quantity) scale(factors map[string]float64, suggested ...string) (float64, error) {
	factor, known := factors[strings.ToLower(strings.Join(strings.Fields(q.unit), ""))]
	switch {
	case known:
		return q.value * factor, nil
	case q.unit != "":
		return 0, fmt.Errorf("%s has an unknown unit; use %s", quote(q.text), strings.Join(suggested, " or "))
	case q.value == 0:
		return 0, nil
	}
	return 0, fmt.Errorf("%s has no unit; write %s%s", quote(q.text), q.digits, strings.Join(suggested, " or "+q.digits))
}

// whole is scale for a count of bits, bytes or nanoseconds. It refuses a value
// that would overflow, or that is below the smallest and would round to 0.
func (q quantity) whole(factors map[string]float64, smallest string, suggested ...string) (int64, error) {
	value, err := q.scale(factors, suggested...)
	switch {
	case err != nil:
		return 0, err
	case value >= 1<<62:
		return 0, fmt.Errorf("%s is too large", quote(q.text))
	case value > 0 && value < 0.5:
		return 0, fmt.Errorf("%s is less than %s", quote(q.text), smallest)
	}
	return int64(math.Round(value)), nil
}

// quote keeps a message short however long the input is.
func quote(text string) string {
	if runes := []rune(text); len(runes) > 40 {
		text = string(runes[:40]) + "…"
	}
	return strconv.Quote(text)
}

// decimal writes value with the largest of the names, a thousand apart, that
// leaves a whole part. It loses no digit.
func decimal(value int64, names ...string) string {
	sign, digits := "", strconv.FormatInt(value, 10)
	if value < 0 {
		sign, digits = "-", digits[1:]
	}
	step := min((len(digits)-1)/3, len(names)-1)
	point := len(digits) - 3*step
	if fraction := strings.TrimRight(digits[point:], "0"); fraction != "" {
		return sign + digits[:point] + "." + fraction + names[step]
	}
	return sign + digits[:point] + names[step]
}
