package catalog

import (
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// One made-up satellite in each format.
const (
	line1  = "1 A1234U 24001A   24046.50000125  .00001000  00000-0 -12345-3 0  9990"
	line2  = "2 A1234  53.0500 120.2500 0001500  90.0000 270.5000 15.06000000 12340"
	header = "OBJECT_NAME,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY,NORAD_CAT_ID,BSTAR"
	values = "DEMO 1,2024-02-15T12:00:00.108,15.06,.00015,53.05,120.25,90,270.5,101234,-.12345E-3"
)

var demo = Entry{ID: 101234, Name: "DEMO 1", Elements: orbit.Elements{
	Epoch: time.Date(2024, 2, 15, 12, 0, 0, 108e6, time.UTC), InclinationDeg: 53.05, RAANDeg: 120.25, Eccentricity: 0.00015,
	ArgPerigeeDeg: 90, MeanAnomalyDeg: 270.5, RevsPerDay: 15.06, BStar: -0.12345e-3,
}}

// signed gives a line its checksum.
func signed(line string) string {
	sum := strings.Count(line[:68], "-")
	for digit := range 10 {
		sum += digit * strings.Count(line[:68], string(rune('0'+digit)))
	}
	return line[:68] + string(rune('0'+sum%10))
}

var tle = signed(line1) + "\n" + signed(line2) + "\n"

// fieldsAs writes each key and value by a pattern.
func fieldsAs(pattern string) string {
	var text strings.Builder
	for i, key := range strings.Split(header, ",") {
		text.WriteString(strings.NewReplacer("$key", key, "$value", strings.Split(values, ",")[i]).Replace(pattern))
	}
	return text.String()
}

func forms() map[string]string {
	return map[string]string{
		"three lines":      "DEMO 1     \n" + tle,
		"Space-Track":      "0 DEMO 1\n" + tle,
		"title and blanks": "My satellites\n\n# a remark\nDEMO 1\n\n" + strings.ReplaceAll(tle, "\n", " \n\n"),
		"collapsed spaces": "DEMO 1\n" + strings.Join(strings.Fields(signed(line1)), " ") + "\n" + strings.Join(strings.Fields(signed(line2)), "\u00a0"),
		"CSV":              header + "\n" + values,
		"European CSV":     strings.NewReplacer(",", ";", ".", ",").Replace("Export\n" + strings.ToLower(header) + "\n" + values),
		"JSON":             "[{" + fieldsAs(`"$key": "$value",`) + `"REF_FRAME": "TEME"}]`,
		"XML":              `<?xml version="1.0" encoding="UTF-16"?><ndm><omm><body><segment><data>` + fieldsAs("<$key>$value</$key>\n") + "</data></segment></body></omm></ndm>",
		"KVN":              "CCSDS_OMM_VERS = 2.0\n" + fieldsAs("$key = $value\n"),
	}
}

func readText(text string) ([]Entry, error) { return Read(&textfile.File{Name: "f", Text: text}) }

func TestEveryFormGivesTheSameElements(t *testing.T) {
	for name, text := range forms() {
		if got, err := readText(text); err != nil || len(got) != 1 || got[0] != demo {
			t.Errorf("%s gave %+v, %v", name, got, err)
		}
	}
	got, err := readText("A title\n" + tle + tle + tle)
	if err != nil || len(got) != 3 || got[0].Name != "" || got[2].Elements != demo.Elements {
		t.Errorf("two-line sets gave %+v, %v", got, err)
	}
}

func TestDamagedFilesAreRefusedWithTheirLine(t *testing.T) {
	for _, c := range []struct{ text, cause string }{
		{strings.Replace(tle, "53.05", "54.05", 1), "f:2: the line ends in"},
		{tle[:120], "f:2: this is not a well-formed line 2"},
		{tle + signed(line1), "f:3: this first line of a TLE has no second"},
		{tle + signed(line2), "f:3: this second line"},
		{"A\n" + tle + "B\nC\n" + tle, `f:4: "B" has no element lines`},
		{signed(line1) + "\n" + signed(strings.Replace(line2, "A1234", "A1235", 1)), "f:2: this line is for satellite A1235"},
		{signed(strings.Replace(line1, "3 0 ", "3 4 ", 1)) + "\n" + signed(line2), "SGP4-XP"},
		{header + "\n" + strings.Replace(values, "T12:00:00.108", " 12:00", 1), "f:2: EPOCH: \"2024-02-15 12:00\" has no seconds"},
		{header + "\n" + strings.Replace(values, "53.05", "5305", 1), "f:2: INCLINATION: 5305 is outside"},
		{header + ",TIME_SYSTEM\n" + values + ",TAI", "f:2: TIME_SYSTEM"},
		{"<!DOCTYPE html>\n<html><body>Not found", "f:2: this is a web page"},
		{"No GP data found", "no TLE lines"},
		{"[]", "no element sets"},
	} {
		if _, err := readText(c.text); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q gave %v; want %q", c.text, err, c.cause)
		}
	}
}

// Whatever is read can be arranged, and every entry is then accounted for.
func FuzzRead(f *testing.F) {
	for _, text := range forms() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		entries, err := readText(text)
		if err != nil {
			return
		}
		fleet := NewFleet(entries, Epoch(entries), 0, time.Hour)
		if kept := count(fleet.Arrange()); kept+len(fleet.LeftOut) != len(entries) {
			t.Errorf("of %d entries, %d were kept and %d left out", len(entries), kept, len(fleet.LeftOut))
		}
	})
}
