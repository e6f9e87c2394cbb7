package scenario

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// everything gives each key a value, and names the files that inputFolder writes.
const everything = `format: 1
name: "007"
start: 2024-01-02T03:04:05.5Z
duration: 90s
slot: 500ms
warmup: 10m
seed: 7
dilation: 2.5
payload_scale: 0.1
ipv6: true
propagation_speed: 0.587c
delay_backend: queue
congestion_control: reno
constellation:
  shells:
    - {pattern: star, planes: 2, per_plane: 12, altitude: 1200km, inclination: 87.9, phasing: 1, links: none}
    - {file: fleet.csv, select: {name: DEMO*, inclination: 70, altitude: [300km, 900km], all: false}}
ground_stations:
  min_elevation: 20
  antennas: 2
  handover: nearest
  handover_gap: 50ms
  relay: true
  preset: teleports
  file: stations.csv
  status: online
  sites: [{name: home, lat: 1.5, lon: -2.5, alt: 123.4, min_elevation: 5}]
links:
  isl: {rate: 2Gbps, loss: 0.07%, max_latitude: 70, through_earth: true}
  gsl: {rate: 50Mbps, loss: 1%}
  ground: {rate: 1Gbps, delay: 20ms}
routing: min-hop
power: {solar: 100W, basic: 5W, isl: 9W, gsl: 15W, compute: 50W, battery: 200kJ, gsl_when: visible, life: {a: 1000, b: 0.5, c: 1}}
scheduler: oec
workloads:
  - {preset: wildfire, name: fire, region: {south: -5, north: 5, west: 170, east: -170}, interval: 2s, size: 1MiB, compute: 1s, deadline: 1m, result_size: 1kB, command: [wc, -c]}
  - {preset: ship-detection, region: {file: seas.geojson, name: a}}
nodes:
  - {match: [sat-0-*, demo 3], image: mine, command: [sleep, 5], mounts: [{source: ., target: /data, read_only: true}], cpus: 0.5, memory: 64MiB}
  - {match: sat-1-0, device: eth1}
events:
  - {at: 1s, action: inject, trace: trace.csv, wait: true}
`

var fleetEpoch = time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)

// fleet is three planes of eight at about 800 km, and one satellite still climbing.
func fleet() string {
	text := "OBJECT_NAME,NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR\n"
	for i := range 24 {
		text += fmt.Sprintf("DEMO %d,%d,2024-01-01T00:00:00,14.27,0,70,%d,0,%d,0\n", i, 100+i, 10+i/8*120, 1+i%8*45)
	}
	return text + "DEMO LOW,200,2024-01-01T00:00:00,15.5,0,70,10,0,0,0\n"
}

func inputFolder(t *testing.T) string {
	dir := t.TempDir()
	write(t, dir, "fleet.csv", fleet())
	write(t, dir, "other.csv", strings.ReplaceAll(fleet(), "14.27", "14.28"))
	write(t, dir, "stations.csv", "name,lat,lon,min_horizon,status\nHome,1,2,10,Online\nHill,3,4,40,Online\nShed,5,6,0,Testing\n")
	write(t, dir, "more.csv", "name,lat,lon,status\nx,7,8,Online\n")
	const sea = `{"properties": {"name": "%s"}, "geometry": {"type": "Polygon", "coordinates": [[[0,0],[%d,0],[0,9],[0,0]]]}}`
	write(t, dir, "seas.geojson", `{"features": [`+fmt.Sprintf(sea, "a", 9)+","+fmt.Sprintf(sea, "b", 20)+"]}")
	write(t, dir, "lakes.geojson", fmt.Sprintf(sea, "a", 3))
	write(t, dir, "trace.csv", "at,from\n1s,sat-0-0\n")
	write(t, dir, "s.yaml", everything)
	return dir
}

func mustLoad(t *testing.T, path string, sets ...string) *Scenario {
	t.Helper()
	s, err := Load(path, sets)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func saveAndLoad(t *testing.T, s *Scenario) *Scenario {
	t.Helper()
	dir := t.TempDir()
	if err := s.Save(dir); err != nil {
		t.Fatal(err)
	}
	return mustLoad(t, filepath.Join(dir, "scenario.yaml"))
}

// throughJSON sends a scenario the way that it takes to another host.
func throughJSON(s *Scenario) *Scenario {
	received := &Scenario{inputs: s.inputs}
	data, err := json.Marshal(s)
	if err = errors.Join(err, json.Unmarshal(data, received)); err != nil {
		panic(err)
	}
	return received
}

// substance is a scenario without the record of where its parts came from.
func substance(s *Scenario) string {
	s = throughJSON(s)
	s.Dir, s.SchedulerPlace, s.Warnings = "", "", nil
	for i := range s.Shells {
		s.Shells[i].Catalog = nil
	}
	for i := range s.Workloads {
		s.Workloads[i].Region.Name = ""
	}
	for i := range s.Events {
		s.Events[i].Place, s.Events[i].Args = "", nil
	}
	text, _ := json.Marshal(s)
	return string(text)
}

func TestASavedScenarioRepeatsWithoutItsOriginalFiles(t *testing.T) {
	dir := inputFolder(t)
	s := mustLoad(t, filepath.Join(dir, "s.yaml"))
	write(t, dir, "fleet.csv", "changed during the run")
	again := saveAndLoad(t, s)
	if substance(again) != substance(s) {
		t.Errorf("saved  %s\nloaded %s", substance(s), substance(again))
	}
	var args struct {
		Trace string
		Wait  bool
	}
	if err := json.Unmarshal(again.Events[0].Args, &args); err != nil || !args.Wait {
		t.Fatalf("the event became %s: %v", again.Events[0].Args, err)
	}
	if rows, err := ReadTrace(filepath.Join(again.Dir, args.Trace)); err != nil || len(rows) != 1 {
		t.Errorf("the saved trace gave %v, %v", rows, err)
	}
}

func TestAScenarioSurvivesJSON(t *testing.T) {
	s := mustLoad(t, filepath.Join(inputFolder(t), "s.yaml"))
	if received := throughJSON(s); !reflect.DeepEqual(s, received) {
		t.Errorf("JSON changed the scenario:\n%+v\n%+v", s, received)
	}
}

func TestShellsFromAFile(t *testing.T) {
	path := write(t, inputFolder(t), "f.yaml", "constellation: {shells: [{file: fleet.csv}]}\nnodes: [{match: 109, cpus: 1}]")
	s := mustLoad(t, path)
	if shell := s.Shells[0]; !s.Start.Equal(fleetEpoch) || len(shell.Planes) != 3 || shell.Links != LinksGrid || !shell.Closed || s.Nodes[0].Match[0] != "sat-1-1" {
		t.Errorf("got %+v", s)
	}
	if len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], "left out 1 of 25 satellites (1 climbing)") {
		t.Errorf("warned %q", s.Warnings)
	}
	if warnings := mustLoad(t, path, "start=2024-03-01").Warnings; !strings.Contains(fmt.Sprint(warnings), "start: is 60 days from the epoch") {
		t.Errorf("a late start warned %q", warnings)
	}
	for selection, want := range map[string]string{"all": "25 nearest", "{name: 'demo ?'}": "8 grid", "{altitude: 420km}": "1 nearest"} {
		s := mustLoad(t, path, "nodes=null", "constellation.shells.0.select="+selection)
		if got := fmt.Sprint(s.Satellites(), " ", s.Shells[0].Links); got != want {
			t.Errorf("%s gave %s, want %s", selection, got, want)
		}
	}
	for shell, cause := range map[string]string{
		"select: {inclination: 53}": "matches none", "select: {name: demo low}, links: grid": "no regular planes", "altitude: 800km": "use select",
	} {
		if _, err := Load(path, []string{"constellation.shells.0={file: fleet.csv, " + shell + "}"}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gave %v", shell, err)
		}
	}
}

func TestAStationsOwnHorizon(t *testing.T) {
	path := filepath.Join(inputFolder(t), "s.yaml")
	for mask, want := range map[string]string{"20": "home 5, home-2 20, hill 40, ", "null": "home 5, home-2 10, hill 40, "} {
		got := ""
		for _, site := range mustLoad(t, path, "ground_stations.preset=none", "ground_stations.min_elevation="+mask).Ground.Sites {
			got += fmt.Sprintf("%s %g, ", site.Name, site.MinElevationDeg)
		}
		if got != want {
			t.Errorf("min_elevation %s gave %s", mask, got)
		}
	}
}

func TestShippedScenariosLoadFromAnyFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.Mkdir("small", 0o755); err != nil {
		t.Fatal(err)
	}
	for _, name := range Shipped() {
		if s := mustLoad(t, name); s.Name != name || len(s.Warnings) > 0 {
			t.Errorf("%s is called %s and warns %q", name, s.Name, s.Warnings)
		}
	}
	if s := mustLoad(t, "scenarios/oneweb-winter.yaml"); s.Satellites() != 720 || len(s.Ground.Sites) < 24 {
		t.Errorf("oneweb-winter has %d satellites and %d stations", s.Satellites(), len(s.Ground.Sites))
	}
	if _, err := Load("oneweb-wintr", nil); err == nil || !strings.Contains(err.Error(), "did you mean oneweb-winter?") {
		t.Errorf("a mistyped name gave %v", err)
	}
}

func TestTraces(t *testing.T) {
	want := []TraceRow{
		{At: 500 * time.Millisecond, From: "b", Size: 100 * units.MB, Compute: 3 * time.Second, Deadline: 5 * time.Minute, Place: "f:3"},
		{At: 2 * time.Second, From: "a", To: "c", Size: 2500, Deadline: time.Minute, Place: "f:2"},
	}
	for _, text := range []string{
		"at,from,to,size,compute,deadline\n2s,a,c,2.5kB,0s,1m\n500ms,b,,,,",
		"Time (s);Source;Destination;size_bytes;compute_s;deadline_s;Note\n2;a;c;2500;0;60 s;first\n0,5;b",
	} {
		if got, err := parseTrace(&textfile.File{Name: "f", Text: text}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, %v", text, got, err)
		}
	}
	for text, cause := range map[string]string{
		"from,size\na,100": `f:2: size: "100" has no unit`, "from,dedline\na,1s": "did you mean deadline?",
		"at,from\n,a": "f:2: at: the value is missing", "from,size\n": "no tasks", "at_s,from\n1700000000,a": "not a date",
	} {
		if _, err := parseTrace(&textfile.File{Name: "f", Text: text}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %v; want %q", text, err, cause)
		}
	}
}

func FuzzTrace(f *testing.F) {
	f.Add("at_s;from;to;size;compute\n1,5;a;b;1MB;2s\n")
	f.Fuzz(func(t *testing.T, text string) {
		rows, _ := parseTrace(&textfile.File{Text: text})
		for _, row := range rows {
			if row.From == "" || row.At < 0 || row.Size < 1 || row.Compute < 0 || row.Deadline <= 0 {
				t.Errorf("took %+v", row)
			}
		}
	})
}
