package sites

import (
	"fmt"
	"math"
	"strings"
	"unicode"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// ParseLatitude reads "-33.9", "33,9 S" or "33°54'10"S".
func ParseLatitude(text string) (float64, error) {
	degrees, err := parseCoordinate(text, "N", "S")
	if err == nil && math.Abs(degrees) > 90 {
		err = fmt.Errorf("%g is outside -90 to 90; are latitude and longitude swapped?", degrees)
	}
	return degrees, err
}

// ParseLongitude reads like ParseLatitude, and turns 180 to 360 into degrees west.
func ParseLongitude(text string) (float64, error) {
	degrees, err := parseCoordinate(text, "E", "W")
	if err == nil && (degrees < -180 || degrees > 360) {
		err = fmt.Errorf("%g is outside -180 to 360", degrees)
	}
	if degrees > 180 {
		degrees -= 360
	}
	return degrees, err
}

// ParseDegrees reads an angle, with or without its unit.
func ParseDegrees(text string) (float64, error) {
	plain := strings.ToLower(strings.TrimSpace(text))
	for _, unit := range [...]string{"°", "º", "degrees", "deg"} {
		plain = strings.TrimSuffix(plain, unit)
	}
	return units.ParseDecimal(plain)
}

func parseCoordinate(text, positive, negative string) (float64, error) {
	if degrees, err := ParseDegrees(text); err == nil {
		return degrees, nil
	}
	invalid := fmt.Errorf("%s is not an angle; write it like -33.9 or 33.9 %s", textfile.Excerpt(text), negative)
	plain, sign, signs := strings.ToUpper(strings.TrimSpace(text)), 1.0, 0
	for _, mark := range [...]string{positive, negative, "-"} {
		rest, found := strings.CutPrefix(plain, mark)
		if !found && mark != "-" {
			rest, found = strings.CutSuffix(plain, mark)
		}
		if found {
			plain = strings.TrimSpace(rest)
			signs++
			if mark != positive {
				sign = -1
			}
		}
	}
	parts := strings.FieldsFunc(plain, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`°º:'′’"″”`, r) })
	if signs > 1 || len(parts) == 0 || len(parts) > 3 {
		return 0, invalid
	}
	degrees := 0.0
	for i, part := range parts {
		value, err := units.ParseDecimal(part)
		if err != nil || math.Signbit(value) || i > 0 && value >= 60 || i < len(parts)-1 && value != math.Trunc(value) {
			return 0, invalid
		}
		degrees += value / math.Pow(60, float64(i))
	}
	return sign * degrees, nil
}

// ParseAltitudeM reads a station's height in metres, unless it says km or ft.
func ParseAltitudeM(text string) (float64, error) { return parseAltitudeM(text, units.ParseNumber) }

func parseAltitudeM(text string, number func(string) (float64, error)) (float64, error) {
	plain, factor := strings.ToLower(strings.TrimSpace(text)), 1.0
	if rest, found := strings.CutSuffix(plain, "km"); found {
		plain, factor = rest, 1000
	} else if rest, found := strings.CutSuffix(plain, "ft"); found {
		plain, factor = rest, metresPerFoot
	} else {
		plain = strings.TrimSuffix(plain, "m")
	}
	value, err := number(strings.TrimSpace(plain))
	if err != nil {
		return 0, err
	}
	return value * factor, CheckAltitudeM(value * factor)
}

const metresPerFoot = 0.3048

// CheckAltitudeM refuses a height that no ground has.
func CheckAltitudeM(metres float64) error {
	if metres < -500 || metres > 9000 {
		return fmt.Errorf("%g m is not on the ground, which lies from -500 m to 9000 m", metres)
	}
	return nil
}
