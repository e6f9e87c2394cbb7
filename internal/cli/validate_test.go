package cli

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// expectExit runs a command line and returns its stdout and stderr.
func expectExit(t *testing.T, code int, args ...string) (string, string) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	if got := run(t.Context(), args, &stdout, &stderr); got != code {
		t.Fatalf("%q exited with %d, not %d: %s", args, got, code, &stderr)
	}
	return stdout.String(), stderr.String()
}

func TestValidateChecksSchedulerAndEvents(t *testing.T) {
	if stdout, _ := expectExit(t, 0, "validate", "small", "--set", "scheduler=OEC", "--duration", "90 s"); !strings.Contains(stdout, "48 satellites") || !strings.Contains(stdout, "1m30s") {
		t.Errorf("printed %s", stdout)
	}
	for set, want := range map[string]string{
		"scheduler=phenix": "did you mean phoenix?",
		"events=[{at: 1s, action: fail, node: sat-9-9}]":                         "sat-9-9",
		"events=[{at: 1s, action: shape, from: sat-0-0, to: sat-0-1, rate: 10}]": "no unit",
		"slot=1": "no unit",
	} {
		if _, stderr := expectExit(t, 2, "validate", "small", "--set", set); !strings.Contains(stderr, want) {
			t.Errorf("%s printed %s", set, stderr)
		}
	}
}

func TestValidateAccountsForAPublicFleet(t *testing.T) {
	args := []string{"validate", "small", "--set", "start=null",
		"--set", "constellation.shells.0=null", "--set", "constellation.shells.1.file=" + testenv.Shared(t, "orbits", "oneweb-2024-07-16.tle"),
		"--set", "ground_stations.file=" + testenv.Shared(t, "stations", "satnogs-2024-01.json")}
	stdout, _ := expectExit(t, 0, append(args, "--json")...)
	var summary scenarioSummary
	if err := json.Unmarshal([]byte(stdout), &summary); err != nil {
		t.Fatal(err)
	}
	if len(summary.Shells[0].Planes) != 12 || summary.Satellites+len(summary.LeftOut) != 631 || summary.Stations != 2+261 {
		t.Errorf("got %+v", summary)
	}
	if stdout, _ := expectExit(t, 0, append(args, "--left-out")...); !strings.Contains(stdout, "ONEWEB-0050") {
		t.Errorf("printed %s", stdout)
	}
}

func TestAnImportedConfigurationRuns(t *testing.T) {
	dir := t.TempDir()
	config, converted := filepath.Join(dir, "config.json"), filepath.Join(dir, "s.yaml")
	if err := os.WriteFile(config, []byte(`{"Altitude (km)": 550, "Inclination": 53, "# of orbit": 3, "# of satellites": 4, "Duration (s)": 5}`), 0o644); err != nil {
		t.Fatal(err)
	}
	expectExit(t, 2, "import", "starrynet", config, "--station", "50,1,8,7")
	text, notes := expectExit(t, 0, "import", "starrynet", config, "--station", "-50.1,8.7")
	if !strings.Contains(notes, "through_earth") || !strings.Contains(text, "lat: -50.1") {
		t.Errorf("printed %s%s", notes, text)
	}
	if err := os.WriteFile(converted, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	expectExit(t, 0, "simulate", converted, "--out", filepath.Join(dir, "out"))
}

func TestSmallShowsEveryKindOfDecision(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out")
	expectExit(t, 0, "simulate", "small", "--set", "warmup=0s", "--out", out)
	text, err := os.ReadFile(filepath.Join(out, "tasks.csv"))
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	column := slices.Index(rows[0], "decision")
	for _, decision := range []string{"ground", "local", "deferred", "peer"} {
		if !slices.ContainsFunc(rows, func(row []string) bool { return row[column] == decision }) {
			t.Errorf("no task is %s", decision)
		}
	}
}
