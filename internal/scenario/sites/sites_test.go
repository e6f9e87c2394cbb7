package sites

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

func read(text string, statuses ...string) ([]Site, error) {
	return Read(&textfile.File{Name: "f", Text: text}, statuses)
}

func TestEveryFormGivesTheSameStation(t *testing.T) {
	for _, text := range []string{
		"name,lat,lon,alt\nLima,-12.125,-77.5,150",
		"Sites\n\nLongitude;Latitude;Station;Elevation (m)\n-77,5;-12,125;Lima;150",
		"name,lat,lon,alt_km\nLima,12°07'30\"S,77.5 W,0.15",
		"name,lat,lon,alt\nLima,\"-12,125\",282.5,150 m",
		"Lima,-12.125,-77.5,150",
		"Cities\n7;Lima;-12,125;-77,5;150",
		`[{"name": "Lima", "lat": "-12.125", "lng": -77.5, "altitude": 150, "antenna": []}]`,
		`{"count": 1, "results": [{"name": "Lima", "lat": -12.125, "lng": -77.5, "altitude": 150}]}`,
		`{"type": "Feature", "properties": {"NAME": "Lima"}, "geometry": {"type": "Point", "coordinates": [-77.5, -12.125, 150]}}`,
	} {
		got, err := read(text)
		if err != nil || len(got) != 1 || got[0] != (Site{Name: "Lima", LatDeg: -12.125, LonDeg: -77.5, AltM: 150}) {
			t.Errorf("%q gave %+v, %v", text, got, err)
		}
	}
}

func TestDoubtfulStationsAreRefused(t *testing.T) {
	for text, cause := range map[string]string{
		"1,35.6,39.7\n2,28.6,77.2":                                "no header row",
		"name,x,y\nLima,-77.5,-12.1":                              "no header row",
		"name,lat,lon\nPerth,115.9,-31.8":                         "f:2: lat: 115.9 is outside -90 to 90",
		"name,lat,lon\nLima,-12,1,-77,5":                          "f:2: the row has 5 cells",
		"name,lat,lon\nLima,-12.1 S,77":                           "not an angle",
		"name;lat;lon;alt\nQuito;0,2;78;2.850":                    "may mean 2850",
		"name,lat,lon\na,1,2\nTotal,1,2":                          "f:3: name",
		"0,Tokyo,n/a,139.7,0\n1,Delhi,28,77,0":                    "f:1: this looks like data",
		`{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}`: "must be a Point",
		`{"type": "Point", "coordinates": [-31.8, 115.9]}`:        "longitude first",
	} {
		if got, err := read(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %+v, %v; want an error with %q", text, got, err, cause)
		}
	}
}

func TestSatNOGSIsTakenByStatusWithoutItsJunk(t *testing.T) {
	const dump = `[
{"name": "a", "lat": 1, "lng": 2, "min_horizon": 40, "status": "Online"},
{"name": "b", "lat": 3, "lng": 4, "min_horizon": 0, "status": "Testing"},
{"name": "c", "lat": 0, "lng": 0, "min_horizon": 10, "status": "Online"},
{"name": "d", "lat": 5, "lng": 6, "min_horizon": 360, "status": "Online"}]`
	file := &textfile.File{Name: "f", Text: dump}
	got, err := Read(file, nil)
	if err != nil || len(got) != 1 || *got[0].HorizonDeg != 40 {
		t.Fatalf("got %+v, %v", got, err)
	}
	if warnings := fmt.Sprint(file.Warnings); !strings.Contains(warnings, "f:4: lat: (0, 0)") || !strings.Contains(warnings, "f:5: min_elevation: 360") {
		t.Errorf("the junk was not named: %s", warnings)
	}
	if got, _ := read(dump, "ONLINE", "testing"); len(got) != 2 {
		t.Errorf("two statuses gave %+v", got)
	}
	if _, err := read(dump, "testin"); err == nil || !strings.Contains(err.Error(), "did you mean testing") {
		t.Errorf("a mistyped status gave %v", err)
	}
	if _, err := read("a,1,2", "online"); err == nil {
		t.Error("a status was accepted for a file that has none")
	}
}

func TestPublicLists(t *testing.T) {
	for name, want := range map[string]struct {
		count int
		first Site
	}{
		"satnogs-2024-01.json":      {261, Site{LatDeg: 39.2, LonDeg: -86.3}},
		"hypatia-cities-top100.csv": {100, Site{LatDeg: 35.6895, LonDeg: 139.69171}},
		"aws.geojson":               {12, Site{LatDeg: 71.29, LonDeg: -149.9}},
	} {
		file, err := textfile.Read(testenv.Shared(t, "stations", name), textfile.MaxSize)
		if err != nil {
			t.Fatal(err)
		}
		got, err := Read(file, nil)
		if err != nil {
			t.Fatal(err)
		}
		if len(got) != want.count || got[0].LatDeg != want.first.LatDeg || got[0].LonDeg != want.first.LonDeg {
			t.Errorf("%s gave %d stations, the first %+v", name, len(got), got[0])
		}
	}
}

func TestSlug(t *testing.T) {
	for name, want := range map[string]string{"São Paulo": "sao-paulo", "Tromsø": "tromso", " St. John's_2 ": "st-johns-2", "東京": ""} {
		if got := Slug(name); got != want {
			t.Errorf("%q gave %q", name, got)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("t\nname;lat;lon;alt\n\"a\";1°2'3\"N;4,5;6ft"))
	f.Add([]byte("0,a,1,2,3\r\n"))
	f.Add([]byte(`{"type":"FeatureCollection","features":[{"geometry":{"type":"MultiPoint","coordinates":[[1,2]]}}]}`))
	f.Add([]byte(`{"results":[{"lat":1,"lng":2,"status":"Online","min_horizon":3}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := textfile.Decode("f", data)
		if err != nil {
			return
		}
		found, err := Read(file, nil)
		if err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Errorf("the error has no place: %v", err)
		}
		for _, site := range found {
			if !(math.Abs(site.LatDeg) <= 90 && math.Abs(site.LonDeg) <= 180 && math.Abs(site.AltM) <= 9000) {
				t.Errorf("%+v is not on Earth", site)
			}
		}
	})
}
