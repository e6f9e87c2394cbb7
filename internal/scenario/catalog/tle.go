package catalog

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// Lines are matched by their fields and not by columns, so that a copy from a
// web page, with its spaces collapsed, still reads. The checksum guards it.
var (
	firstLine = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^1 +([A-Z]?\d{1,5})[A-Z]? .*?\b(\d\d)( {0,2}\d{1,3}\.\d{4,8}) +[-+]?\d?\.\d+ +(?:\S+ +)?([-+]?\d{1,5})([-+ ]\d) +(?:(\d) +)?\d+$`)
	})
	secondLine = sync.OnceValue(func() *regexp.Regexp {
		const angle = ` +(\d{1,3}\.\d{4})`
		return regexp.MustCompile(`^2 +([A-Z]?\d{1,5})` + angle + angle + ` +(\d{1,7})` + angle + angle + ` +(\d\d?\.\d{8}) *\d+$`)
	})
)

const lineLength = 69

// elementLine returns 1 or 2 for a line that is meant as that line of a TLE, or else 0.
func elementLine(line string) int {
	if len(line) < 25 || !strings.HasPrefix(line, "1 ") && !strings.HasPrefix(line, "2 ") || !strings.Contains(line, ".") {
		return 0
	}
	if id := strings.Fields(line)[1]; len(id) > 6 || !strings.ContainsAny(id, "0123456789") {
		return 0 // a name such as "1 KUNS-PF"
	}
	return int(line[0] - '0')
}

func hasElementLines(text string) bool {
	if strings.Contains(strings.ToUpper(text[:min(len(text), 8192)]), "MEAN_MOTION") {
		return false
	}
	for line := range strings.Lines(text) {
		if elementLine(cleanLine(line)) != 0 {
			return true
		}
	}
	return false
}

func cleanLine(line string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) {
			return ' '
		}
		return r
	}, line))
}

func readTLE(file *textfile.File) ([]Entry, error) {
	var entries []Entry
	var current Entry
	var number, nameAt, firstAt, named int
	for raw := range strings.Lines(file.Text) {
		number++
		line := cleanLine(raw)
		if line == "" || line[0] == '#' {
			continue
		}
		var err error
		switch kind := elementLine(line); {
		case firstAt != 0 && kind != 2:
			return nil, file.Errorf(firstAt, "this first line of a TLE has no second line after it")
		case kind == 1:
			firstAt = number
			err = current.readFirst(line)
		case kind == 2 && firstAt == 0:
			err = errors.New("this second line of a TLE has no first line before it")
		case kind == 2:
			err = current.readSecond(line)
			if current.Name != "" {
				named++
			}
			entries = append(entries, current)
			current, nameAt, firstAt = Entry{}, 0, 0
		case nameAt != 0 && len(entries) > 0: // above the first entry, it is a title
			return nil, file.Errorf(nameAt, "%s has no element lines after it", textfile.Excerpt(current.Name))
		default:
			current.Name, nameAt = strings.TrimSpace(strings.TrimPrefix(line, "0 ")), number
		}
		if err != nil {
			return nil, file.Errorf(number, "%w", err)
		}
	}
	switch {
	case firstAt != 0:
		return nil, file.Errorf(firstAt, "this first line of a TLE has no second line; the file may have been cut off")
	case nameAt != 0:
		return nil, file.Errorf(nameAt, "%s has no element lines; the file may have been cut off", textfile.Excerpt(current.Name))
	case named == 1 && len(entries) > 2:
		entries[0].Name = "" // a title above two-line sets
	}
	return entries, nil
}

// fields checks a line and returns what the pattern captures.
func fields(line string, pattern *regexp.Regexp) ([]string, error) {
	if len(line) > lineLength && line[lineLength] == ' ' {
		line = line[:lineLength] // some files append their own fields
	}
	line = strings.ToUpper(line)
	parts := pattern.FindStringSubmatch(line)
	if parts == nil {
		return nil, fmt.Errorf("this is not a well-formed line %c of a TLE (%d characters, where %d are usual); fetch the elements again", line[0], len(line), lineLength)
	}
	sum := 0
	for _, c := range line[:len(line)-1] {
		if c >= '0' && c <= '9' {
			sum += int(c - '0')
		} else if c == '-' {
			sum++
		}
	}
	if written := int(line[len(line)-1] - '0'); written != sum%10 {
		return nil, fmt.Errorf("the line ends in %d, but its checksum is %d, so it was edited or damaged; fetch the elements again, or mend the last digit", written, sum%10)
	}
	return parts[1:], nil
}

func (e *Entry) readFirst(line string) error {
	parts, err := fields(line, firstLine())
	if err != nil {
		return err
	}
	if e.ID, err = parseID(parts[0]); err != nil {
		return err
	}
	year, day := 1900+int(decimal(parts[1])), decimal(parts[2])
	if year < 1957 {
		year += 100
	}
	if day < 1 || day >= 367 {
		return fmt.Errorf("the epoch is on day %g, which no year has", day)
	}
	sinceNewYear := time.Duration((day - 1) * 24 * float64(time.Hour))
	e.Elements.Epoch = time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC).Add(sinceNewYear.Round(time.Microsecond))
	// The mantissa has five places after an implied point.
	e.Elements.BStar = decimal(fmt.Sprintf("%se%d", parts[3], int(decimal(parts[4]))-5))
	return checkEphemerisType(parts[5])
}

func (e *Entry) readSecond(line string) error {
	parts, err := fields(line, secondLine())
	if err != nil {
		return err
	}
	if id, err := parseID(parts[0]); err != nil || id != e.ID {
		return fmt.Errorf("this line is for satellite %s, but the line before it is for %d", parts[0], e.ID)
	}
	elements := &e.Elements
	elements.InclinationDeg, elements.RAANDeg = decimal(parts[1]), decimal(parts[2])
	elements.Eccentricity = decimal(parts[3] + "e-7")
	elements.ArgPerigeeDeg, elements.MeanAnomalyDeg = decimal(parts[4]), decimal(parts[5])
	elements.RevsPerDay = decimal(parts[6])
	return nil
}

// decimal reads a number that a pattern has matched.
func decimal(text string) float64 {
	value, _ := strconv.ParseFloat(strings.TrimSpace(text), 64)
	return value
}

// parseID reads a catalogue number. In the Alpha-5 form a letter other than I
// and O stands for the two digits from 10 to 33.
func parseID(text string) (int, error) {
	digits := text
	if len(text) == 5 {
		if at := strings.Index("ABCDEFGHJKLMNPQRSTUVWXYZ", strings.ToUpper(text[:1])); at >= 0 {
			digits = strconv.Itoa(at+10) + text[1:]
		}
	}
	id, err := strconv.ParseUint(digits, 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%s is not a catalogue number", textfile.Excerpt(text))
	}
	return int(id), nil
}

func checkEphemerisType(text string) error {
	if text == "4" {
		return errors.New("these are SGP4-XP elements (ephemeris type 4), which SGP4 would misplace; fetch ordinary GP elements")
	}
	return nil
}
