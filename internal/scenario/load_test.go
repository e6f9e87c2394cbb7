package scenario

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

const minimal = `constellation:
  shells:
    - {planes: 4, per_plane: 12, altitude: 1200km, inclination: 53}
`

func mustParse(t *testing.T, text string, sets ...string) *Scenario {
	t.Helper()
	s, err := Parse("s.yaml", []byte(text), sets)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDefaultsAreThePapers(t *testing.T) {
	s := mustParse(t, minimal+"workloads: [{preset: wildfire}, {preset: ship-detection}]")
	if want := (Power{120, 4, 10, 16, 60, 60, GSLWhenLinked, Life{2731.7, 0.679, 1.614}}); s.Power != want {
		t.Errorf("power is %+v", s.Power)
	}
	if s.Name != "s" || s.Slot != time.Second || s.Links.ISL.Rate != units.Gbps || s.Links.GSL.Rate != 100*units.Mbps || s.Scheduler != "phoenix" || len(s.Warnings) > 0 {
		t.Errorf("got %+v", s)
	}
	for watts, want := range map[string]string{"30W": "2m0s 10s", "50W": "1m7s 5s", "60W": "51s 3s"} {
		loads := mustParse(t, minimal+"workloads: [{preset: wildfire}, {preset: ship-detection}]", "power.compute="+watts).Workloads
		got := fmt.Sprint(loads[0].Compute, loads[1].Compute, loads[0].Interval, loads[1].Interval, loads[0].Size, loads[1].Deadline)
		if got != want+" 5s 1s 100MB 5m0s" || loads[0].Region.Name != "amazon" || loads[1].Region.Name != "atlantic" {
			t.Errorf("%s gave %s", watts, got)
		}
	}
}

func TestWalkerAngles(t *testing.T) {
	for pattern, spreadDeg := range map[string]float64{"delta": 360, "star": 180} {
		shell := mustParse(t, minimal, "constellation.shells.0.pattern="+pattern, "constellation.shells[0].phasing=3").Shells[0]
		for p, plane := range shell.Planes {
			for i, satellite := range plane {
				e := satellite.Elements
				anomalyDeg := 360*float64(i)/12 + 360*3*float64(p)/48
				if e.RAANDeg != spreadDeg*float64(p)/4 || math.Abs(math.Remainder(e.MeanAnomalyDeg-anomalyDeg, 360)) > 1e-9 || math.Abs(e.AltitudeKm()-1200) > 1e-6 {
					t.Errorf("%s sat-%d-%d has %+v", pattern, p, i, e)
				}
			}
		}
		if shell.Satellites() != 48 || shell.Closed != (pattern == "delta") {
			t.Errorf("%s has %d satellites, closed %v", pattern, shell.Satellites(), shell.Closed)
		}
	}
}

func TestAFileAsPeopleTypeIt(t *testing.T) {
	clean := mustParse(t, minimal+"start: 2023-12-22T04:00:00Z\nrouting: min-hop\nipv6: true\nlinks: {isl: {rate: 1.5Gbps}, gsl: {rate: 1.5Gbps}}")
	typed := mustParse(t, "\ufeff---\r\nConstellation:\r\n\u00a0\u00a0Shells:\r\n  - Planes: '4'\r\n    per-plane: 12.0\r\n    altitude: 1 200 km\r\n    inclination: 53°\r\n"+
		"start: 22.12.2023 05:00 +01:00\r\nrouting: Min_Hop\r\nipv6: Yes\r\nworkloads:\r\nlinks:\r\n  isl: &fast\r\n    rate: 1,5 Gbit/s\r\n  gsl: {<<: *fast}\r\n---\r\n")
	typed.SchedulerPlace = clean.SchedulerPlace
	if !reflect.DeepEqual(clean, typed) {
		t.Errorf("clean: %+v\ntyped: %+v", clean, typed)
	}
}

func TestEachMistakeDrawsOneMessage(t *testing.T) {
	for _, c := range []struct{ added, set, want string }{
		{"links:\n  isl:\n    rate: 1000", "", `s.yaml:6: links.isl.rate: "1000" has no unit; write 1000Mbps`},
		{"duraton: 5m", "", "s.yaml:4: duraton: unknown key; did you mean duration?"},
		{"min_elevation: 5", "", "did you mean ground_stations.min_elevation or"},
		{"", "links={isl", "not valid YAML"},
		{"links.isl.rate: 1Gbps", "", "write isl.rate indented below links"},
		{"    - {planes: 1, per_plane: 1, altitde: 550km, inclination: 5}", "", "s.yaml:4: constellation.shells[1].altitde: unknown key; did you mean altitude?"},
		{"    - {planes: 1, per_plane: 1, altitude: 550km, inclination: 53,2}", "", "write decimals with a point"},
		{"    - {planes: 1, per_plane: 1, inclination: 5}", "", "s.yaml:4: constellation.shells[1].altitude: is required"},
		{"    - {file: missing.tle}", "", "missing.tle: no such file"},
		{"    -", "", "constellation.shells[1]: is empty"},
		{"routing: shortest-dleay", "", "did you mean shortest-delay?"},
		{"slot: 1s\nSlot: 2s", "", `s.yaml:5: the key "slot" stands on line 4`},
		{"slot:", "", "s.yaml:4: slot: has no value"},
		{"links:\n\tisl: {}", "", "s.yaml:5: not valid YAML"},
		{"---\nslot: 1s", "", "a second YAML document"},
		{"format: 2\nfuture: 1", "", "reads format 1 only"},
		{"start: 01/02/2024", "", "day or the month first"},
		{"name: ../up", "", "cannot name a folder"},
		{"workloads: {preset: wildfire}", "", "expected a list"},
		{"workloads: [{preset: wildfier}]", "", "did you mean wildfire?"},
		{"workloads: [{preset: wildfire}]", "power.compute=40W", "workloads[0].compute: the paper measured wildfire at 30W, 50W and 60W only"},
		{"workloads: [{region: world, compute: 1s}]", "", "workloads[0].interval: is required"},
		{"workloads: [{preset: wildfire, region: {south: 5, north: -5, west: 0, east: 9}}]", "", "5 is not south of -5"},
		{"ground_stations: {status: online}", "", "there is none"},
		{"ground_stations: {sites: [{name: a, lat: 1, lon: 1}, {name: A, lat: 2, lon: 2}]}", "", "gs-a already"},
		{"nodes: [{match: sat-9-*, cpus: 1}]", "", "matches no node"},
		{"nodes: [{match: sat-0-*, device: eth1}]", "", "name exactly one"},
		{"nodes: [{match: '*', mounts: ['.:data']}]", "", "must be an absolute path"},
		{"", "links.isl.raet=1Gbps", "--set: links.isl.raet: unknown key; did you mean rate?"},
		{"", "sloot=null", "did you mean slot?"},
		{"", "constellation.shells.planes=3", "write shells.0.planes"},
		{"", "constellation.shells.2.planes=3", "shells has 1 items"},
		{"", "duration", "key=value"},
		{"", "constellation.shells.0.altitude=20200km", "deep-space"},
		{"", "constellation.shells.0.planes=10000", "limit of 100000 satellites"},
		{"slot: 10ms", "duration=30d", "slots, above the limit"},
		{"workloads: [{preset: wildfire, interval: 1ms}]", "constellation.shells.0.planes=100", "tasks a second, above the limit"},
		{"payload_scale: 0.000001", "", "keep at least 1kbps"},
		{"a: " + strings.Repeat("[", 50) + strings.Repeat("]", 50), "", "nested deeper"},
		{"a: &a [*a]", "", "nested deeper"},
		{aliasesOfAliases(), "", "more than the limit of 500000 values"},
	} {
		_, err := Parse("s.yaml", []byte(minimal+c.added), strings.Fields(c.set))
		var mistakes *Error
		if !errors.As(err, &mistakes) || len(mistakes.Problems) != 1 || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q with %q gave %v\nwant one mistake with %q", c.added, c.set, err, c.want)
		}
	}
}

func aliasesOfAliases() string {
	text := "k0: &k0 x\n"
	for i := 1; i < 12; i++ {
		text += fmt.Sprintf("k%d: &k%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*k%d,", i-1), 10))
	}
	return text
}

func TestAllMistakesComeAtOnceInOrder(t *testing.T) {
	_, err := Parse("s.yaml", []byte(minimal+"slot: 1\ncolour: red\ndilation: 0.5"), nil)
	var mistakes *Error
	if !errors.As(err, &mistakes) || len(mistakes.Problems) != 3 {
		t.Fatal(err)
	}
	for i, problem := range mistakes.Problems {
		if problem.Place != fmt.Sprintf("s.yaml:%d", i+4) {
			t.Errorf("mistake %d is %v", i, problem)
		}
	}
}

func TestSet(t *testing.T) {
	s := mustParse(t, minimal+"slot: 2s\nworkloads: [&w {preset: wildfire}, *w, *w]\n",
		"workloads.*.size=1MB", "workloads[1].size=2MB", "workloads.2=null", "slot=null", "name=run #1: a",
		"ground_stations.sites.0={name: x, lat: 1, lon: 2}", "seed=1", "seed=9007199254740993")
	if len(s.Workloads) != 2 || s.Workloads[0].Size != units.MB || s.Workloads[1].Size != 2*units.MB || s.Workloads[1].Name != "wildfire-2" ||
		s.Slot != time.Second || s.Name != "run #1: a" || s.Slug() != "run-1-a" || len(s.Ground.Sites) != 1 || s.Seed != 9007199254740993 {
		t.Errorf("got %+v", s)
	}
}

func TestWarnings(t *testing.T) {
	for set, want := range map[string]string{
		"constellation.shells.0.per_plane=4":            "the Earth blocks the ISLs",
		"events=[{at: 6m, action: stop}]":               "1 of the events will not happen",
		"workloads=[{preset: wildfire, deadline: 10s}]": "compute is longer than the deadline",
	} {
		if got := mustParse(t, minimal, set).Warnings; len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%s warned %q", set, got)
		}
	}
}

func TestEventsKeepTheirArgumentsAndPlace(t *testing.T) {
	events := mustParse(t, minimal+"events:\n- {at: 9s, action: exec, command: [sleep, 5]}\n- {at: 1s, action: Shape, One-Way: True, rate: 1000, count: 3}").Events
	got := fmt.Sprintf("%s %s %s, %s", events[0].Place, events[0].Action, events[0].Args, events[1].Args)
	if want := `s.yaml:6 shape {"one_way":true,"rate":"1000","count":3}, {"command":["sleep","5"]}`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestLaterNodeGroupsWin(t *testing.T) {
	s := mustParse(t, minimal+"nodes:\n- {match: 'sat-*', image: a, cpus: 1, mounts: ['.:/a']}\n- {match: [sat-1-2], image: b, command: echo hi, mounts: ['.:/b:ro']}")
	want := NodeGroup{Image: "b", CPUs: 1, Command: []string{"/bin/sh", "-c", "echo hi"}, Mounts: []Mount{{s.Dir, "/a", false}, {s.Dir, "/b", true}}}
	if got := s.NodeSettings("sat-1-2"); !reflect.DeepEqual(got, want) || s.NodeSettings("mission-center").Image != "" {
		t.Errorf("got %+v", got)
	}
}

func TestScaling(t *testing.T) {
	s := mustParse(t, minimal, "payload_scale=0.01")
	if s.ScaleSize(100*units.MB) != units.MB || s.ScaleSize(1) != 1 || s.ScaleSize(0) != 0 || s.ScaleRate(s.Links.ISL.Rate) != 10*units.Mbps {
		t.Error("sizes and rates do not shrink together")
	}
}

// Whatever loads can be saved, and then loads to the same.
func FuzzParse(f *testing.F) {
	f.Add(minimal+"workloads: [&w {preset: wildfire, region: {south: 0, north: 1, west: 2, east: 3}}, {<<: *w}]", "workloads.*.command=[a, 'b c']")
	f.Add(minimal+"events: [{at: 1s, action: fail, node: [a]}]\nnodes: [{match: sat-*, memory: 1GiB}]", "ground_stations.sites[0]={name: a, lat: 1, lon: 2}")
	f.Fuzz(func(t *testing.T, text, set string) {
		// Made-up paths would have the test read whatever the machine holds.
		if lower := strings.ToLower(text + set); strings.Contains(lower, "file") || strings.Contains(lower, "trace") {
			return
		}
		if s, err := Parse("s.yaml", []byte(text), []string{set}); err == nil && s.Satellites() < 1000 {
			if again := saveAndLoad(t, s); again.Satellites() != s.Satellites() || len(again.Events) != len(s.Events) || again.Name != s.Name {
				t.Errorf("saved %+v\nloaded %+v", s, again)
			}
		}
	})
}
