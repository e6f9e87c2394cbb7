package importers

import (
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const flat = `{
"Name": "My net", "Altitude (km)": 1200, "Inclination": 60, "Phase shift": 2, "# of orbit": 12, "# of satellites": 14,
"Duration (s)": 30, "update_time (s)": 5, "antenna number": 3, "antenna_inclination_angle": 20, "GS number": 1,
"satellite link bandwidth (\"X\" Gbps)": 2.5, "sat-ground bandwidth (\"X\" Gbps)": 0.5,
"satellite link loss (\"X\"% )": 0.1, "sat-ground loss (\"X\"% )": 2, "IP version": "IPv6", "Link policy": "LongestTime",
"remote_machine_IP": "private-host", "remote_machine_password": "private-word", "token": "private-token"}`

func convert(t *testing.T, file *textfile.File, stations ...Station) (Imported, *scenario.Scenario) {
	t.Helper()
	imported, err := StarryNet(file, stations)
	if err != nil {
		t.Fatal(err)
	}
	s, err := scenario.Parse("imported", []byte(imported.YAML), nil)
	if err != nil {
		t.Fatal(err)
	}
	return imported, s
}

func TestEachKeyIsCarriedOverOrNamed(t *testing.T) {
	imported, s := convert(t, &textfile.File{Text: flat}, Station{50.5, -8})
	if got := *s.Shells[0].Walker; got != (scenario.Walker{Pattern: "delta", Planes: 12, PerPlane: 14, Phasing: 2, AltitudeKm: 1200, InclinationDeg: 60}) {
		t.Errorf("the shell is %+v", got)
	}
	if s.Links.ISL != (scenario.ISL{Rate: 2500 * units.Mbps, Loss: 0.001, MaxLatitudeDeg: 90}) || s.Links.GSL != (scenario.GSL{Rate: 500 * units.Mbps, Loss: 0.02}) {
		t.Errorf("the links are %+v", s.Links)
	}
	if s.Name != "my-net" || s.Duration != 30*time.Second || s.Slot != 5*time.Second || !s.IPv6 || s.Ground.Antennas != 3 ||
		s.Ground.Sites[0] != (scenario.Site{Name: "0", LatDeg: 50.5, LonDeg: -8, MinElevationDeg: 20}) {
		t.Errorf("got\n%s", imported.YAML)
	}
	notes := strings.Join(imported.Notes, "\n")
	for _, key := range []string{"Link policy", "remote_machine_IP", "remote_machine_password", "token"} {
		if !strings.Contains(notes, `not carried over: "`+key) {
			t.Errorf("%s is not named in\n%s", key, notes)
		}
	}
	if strings.Count(notes, "not carried over") != 4 || strings.Contains(imported.YAML+notes, "private") {
		t.Errorf("too much was said:\n%s", imported.YAML)
	}
}

func TestASparseGridKeepsItsLinksOpenly(t *testing.T) {
	imported, s := convert(t, &textfile.File{Text: `{"Shells": [
{"Altitude (km)": 550, "Inclination": 53, "Orbits": 4, "Satellites per orbit": 4, "Colour": 1},
{"Altitude (km)": 600, "Inclination": 70, "Orbits": 2, "Satellites per orbit": 20}]}`})
	notes := strings.Join(imported.Notes, "\n")
	if s.Satellites() != 56 || !s.Links.ISL.ThroughEarth || !strings.Contains(notes, "through_earth") || !strings.Contains(notes, `shell 1: not carried over: "Colour"`) {
		t.Errorf("got\n%s", imported.YAML)
	}
}

func TestMistakesNameTheirLineAndKey(t *testing.T) {
	for text, cause := range map[string]string{
		strings.Replace(flat, ": 12,", ": 1.5,", 1):      "f:2: # of orbit: 1.5 is not a whole number",
		strings.Replace(flat, `"Inclination"`, `"i"`, 1): `"Inclination" is missing`,
		`{"name": "a package"}`:                          "not a StarryNet configuration",
	} {
		if _, err := StarryNet(&textfile.File{Name: "f", Text: text}, nil); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v; want %q", err, cause)
		}
	}
}

func TestStarryNetsSamples(t *testing.T) {
	for name, satellites := range map[string]int{"config-main.json": 25, "config-dev.json": 125} {
		file, err := textfile.Read(testenv.Shared(t, "starrynet", name), units.MB)
		if err != nil {
			t.Fatal(err)
		}
		imported, s := convert(t, file)
		if s.Satellites() != satellites || s.Links.ISL.Rate != 5*units.Gbps || !s.Links.ISL.ThroughEarth ||
			strings.Contains(imported.YAML, "127.0.0.1") || strings.Contains(imported.YAML, "is not known") {
			t.Errorf("%s gave\n%s", name, imported.YAML)
		}
	}
}
