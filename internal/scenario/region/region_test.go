package region

import (
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

type points [][2]float64 // latitude, longitude

// check also puts the region through GeoJSON and back.
func check(t *testing.T, area Region, inside, outside points) {
	t.Helper()
	text, err := area.GeoJSON()
	if err != nil {
		t.Fatal(err)
	}
	saved, err := Read(&textfile.File{Text: string(text)}, nil)
	if err != nil {
		t.Fatal(err)
	}
	for i, point := range append(inside, outside...) {
		if want := i < len(inside); area.Contains(point[0], point[1]) != want || saved.Contains(point[0], point[1]) != want {
			t.Errorf("%s should contain %v: %v", area.Name, point, want)
		}
	}
}

func TestBoxesAndPresets(t *testing.T) {
	check(t, Box(-10, 10, 170, -170), points{{0, 175}, {0, -175}, {0, 180}, {0, -180}}, points{{0, 0}, {11, 175}, {0, -169}})
	check(t, Box(0, 10, -100, 100), points{{5, 0}}, points{{5, 180}})
	preset := func(name string) Region { area, _ := Preset(name); return area }
	manaus, lima, azores, tristan, sahara := [2]float64{-3, -60}, [2]float64{-12, -77}, [2]float64{38, -28}, [2]float64{-37, -12}, [2]float64{23, 0}
	check(t, preset("amazon"), points{manaus}, points{lima, azores})
	check(t, preset("atlantic"), points{azores, tristan}, points{manaus, sahara})
	check(t, preset("world"), points{{90, 0}, {-90, 0}, {0, 180}, {0, -180}, lima}, nil)
}

func TestPolygons(t *testing.T) {
	for name, c := range map[string]struct {
		rings           string
		inside, outside points
		warns           bool
	}{
		"unclosed":  {`[[0,0],[10,0],[0,10]]`, points{{1, 1}}, points{{6, 6}}, false},
		"hole":      {`[[0,0],[9,0],[9,9],[0,9],[0,0]], [[3,3],[6,3],[6,6],[3,6],[3,3]]`, points{{1, 4}, {4, 1}}, points{{4, 4}}, false},
		"uncut":     {`[[170,0],[-170,0],[-170,9],[170,9]], [[-178,3],[-175,3],[-175,6],[-178,6]]`, points{{4, 179}, {4, -179}}, points{{4, 0}, {4, -176}}, true},
		"stitched":  {`[[170,0],[180,0],[-180,0],[-170,0],[-170,9],[-180,9],[180,9],[170,9]]`, points{{4, 179}, {4, -179}}, points{{4, 0}}, false},
		"above 180": {`[[170,0],[190,0],[190,9],[170,9]]`, points{{4, -175}}, points{{4, 0}}, false},
		"band":      {`[[-180,-5],[180,-5],[180,5],[-180,5]]`, points{{0, 0}, {0, 179}}, points{{6, 0}}, false},
		"cap":       {`[[0,-70],[120,-70],[-120,-70]]`, points{{-80, 10}, {-80, -170}}, points{{-60, 10}, {80, 10}}, true},
	} {
		file := &textfile.File{Text: `{"type": "Polygon", "coordinates": [` + c.rings + `]}`}
		area, err := Read(file, nil)
		if err != nil || (len(file.Warnings) > 0) != c.warns {
			t.Fatalf("%s: %v, %q", name, err, file.Warnings)
		}
		area.Name = name
		check(t, area, c.inside, c.outside)
	}
}

func TestRefusals(t *testing.T) {
	const named = `{"type": "Feature", "properties": {"name": "Red Sea"}, "geometry": {"type": "Polygon", "coordinates": `
	for text, cause := range map[string]string{
		named + "[[[0,0],\n[1,1]]]}}":                    "three positions",
		named + "[[[0,0],[1,1],[2,2]]]}}":                "no area",
		named + "[[[0,0],[1,0],\n[500000,4000000]]]}}":   "f:2: [500000, 4e+06] is not on Earth",
		strings.Replace(named, "Red", "Rde", 1) + "[]}}": "did you mean Rde Sea?",
		`{"crs": {"properties": {"name": "EPSG:3857"}}}`: "export them as WGS 84",
	} {
		if _, err := Read(&textfile.File{Name: "f", Text: text}, []string{"red sea"}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gave %v; want %q", text, err, cause)
		}
	}
}

func TestNaturalEarthOceans(t *testing.T) {
	file, err := textfile.Read(testenv.Shared(t, "regions", "ne_110m_geography_marine_polys.geojson"), textfile.MaxSize)
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct{ inside, outside points }{
		"North Atlantic Ocean": {points{{45, -30}}, points{{28, -60}, {-20, -20}}}, // the Sargasso Sea is a hole
		"* pacific ocean":      {points{{30, 179}, {30, -179}, {-40, -120}}, points{{30, -40}}},
		"Arctic Ocean":         {points{{88, 0}, {88, 179}, {88, -179}}, points{{60, 0}}},
		"*":                    {points{{43, 34}, {-62, 0}}, points{{23, 0}}},
	} {
		area, err := Read(file, []string{name})
		if err != nil || len(file.Warnings) > 0 {
			t.Fatalf("%s: %v, %q", name, err, file.Warnings)
		}
		check(t, area, c.inside, c.outside)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(`{"type":"MultiPolygon","coordinates":[[[[170,0],[-170,0],[180,9]],[[1,1],[2,1],[1,2]]]]}`)
	f.Fuzz(func(t *testing.T, text string) {
		area, err := Read(&textfile.File{Text: text}, nil)
		if err == nil && area.Contains(5, -175) != area.Contains(5, 185) {
			t.Error("one meridian is both inside and outside")
		}
	})
}
