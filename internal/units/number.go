package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// ParseNumber reads a finite number with a decimal point or a decimal comma,
// and with or without groups of thousands. A lone point is always decimal. It
// refuses "1,200", which has two readings.
func ParseNumber(text string) (float64, error) {
	trimmed := strings.TrimSpace(text)
	before, after, found := strings.Cut(strings.TrimLeft(trimmed, "+-−"), ",")
	if found && len(after) == 3 && allDigits(after) && leadsGroups(before) {
		return 0, fmt.Errorf("%s may mean %s%s or %s.%s; write one of those", quote(text), before, after, before, after)
	}
	return ParseDecimal(trimmed)
}

// ParseDecimal is ParseNumber for values known to be below a thousand, or
// known to come with decimal commas: a lone comma is always decimal.
func ParseDecimal(text string) (float64, error) {
	plain := strings.Replace(strings.TrimSpace(text), "−", "-", 1)
	if strings.ContainsFunc(plain, func(r rune) bool { return !strings.ContainsRune("0123456789.+-eE", r) }) || strings.Count(plain, ".") > 1 {
		plain = ungroup(plain)
	}
	value, err := strconv.ParseFloat(plain, 64)
	if err != nil || math.IsInf(value, 0) {
		return 0, fmt.Errorf("%s is not a number; write it like 12.5", quote(text))
	}
	return value, nil
}

// ungroup rewrites a number with a decimal comma or groups of thousands in the form
// that strconv reads, or returns "".
func ungroup(text string) string {
	mantissa, exponent, scientific := strings.Cut(strings.ToLower(text), "e")
	digits := strings.TrimLeft(mantissa, "+-")
	sign, fraction := mantissa[:len(mantissa)-len(digits)], ""
	if mark := strings.LastIndexAny(digits, ".,"); mark >= 0 && strings.Count(digits, digits[mark:mark+1]) == 1 {
		digits, fraction = digits[:mark], digits[mark+1:]
	}
	groups := strings.Split(strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || strings.ContainsRune("._'’", r) {
			return ','
		}
		return r
	}, digits), ",")
	for i, group := range groups {
		if !allDigits(group) || i > 0 && (len(group) != 3 || !leadsGroups(groups[0])) {
			return ""
		}
	}
	if !allDigits(fraction) || !allDigits(strings.TrimLeft(exponent, "+-")) {
		return ""
	}
	plain := sign + strings.Join(groups, "") + "." + fraction
	if scientific {
		plain += "e" + exponent
	}
	return plain
}

func allDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }

// leadsGroups reports whether groups of thousands could follow text.
func leadsGroups(text string) bool {
	return len(text) >= 1 && len(text) <= 3 && text[0] != '0' && allDigits(text)
}
