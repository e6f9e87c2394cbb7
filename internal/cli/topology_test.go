package cli

import (
	"bytes"
	"encoding/json"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func runTopology(t *testing.T, args ...string) (code int, stdout, stderr string) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "constellation.yaml")
	const text = `
start: 2023-12-22T04:00:00Z
constellation:
  shells: [{pattern: star, planes: 6, per_plane: 12, altitude: 1200km, inclination: 87.9}]
ground_stations:
  min_elevation: 10
  sites: [{name: svalbard, lat: 78.23, lon: 15.39}]
`
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	var out, errs bytes.Buffer
	code = run(t.Context(), append([]string{"topology", file}, args...), &out, &errs)
	return code, out.String(), errs.String()
}

func TestTopologyJSON(t *testing.T) {
	code, stdout, stderr := runTopology(t, "--at", "30s", "--json")
	var got struct{ Nodes, Links []map[string]any }
	if err := json.Unmarshal([]byte(stdout), &got); code != 0 || err != nil {
		t.Fatalf("exit %d: %s%v", code, stderr, err)
	}
	kinds := map[any]int{}
	for fields, rows := range map[string][]map[string]any{
		"address alt_km catalog_id kind lat lon name sunlit": got.Nodes,
		"a b delay_ms distance_km kind rate_bps":             got.Links,
	} {
		for _, row := range rows {
			if !slices.Equal(slices.Sorted(maps.Keys(row)), strings.Fields(fields)) {
				t.Fatalf("%v should have the fields %s", row, fields)
			}
			kinds[row["kind"]]++
		}
	}
	if kinds["satellite"] != 72 || kinds["station"] != 1 || kinds["center"] != 1 || kinds["isl"] != 132 || kinds["gsl"] == 0 || kinds["ground"] != 1 {
		t.Errorf("kinds: %v", kinds)
	}
	// sat-0-0 starts on the equator, and flies 360° in 109.4 minutes.
	if first := got.Nodes[0]; first["name"] != "sat-0-0" || math.Abs(first["lat"].(float64)-1.65) > 0.02 {
		t.Errorf("after 30 s: %v", first)
	}
	if first := got.Links[0]; math.Abs(first["delay_ms"].(float64)-first["distance_km"].(float64)/299.792458) > 1e-6 || first["rate_bps"] != 1e9 {
		t.Errorf("first link: %v", first)
	}
}

func TestTopologyTable(t *testing.T) {
	if code, stdout, stderr := runTopology(t); code != 0 || !strings.Contains(stdout, "gs-svalbard") || !strings.Contains(stdout, "78.230") {
		t.Errorf("exit %d: %s%s", code, stderr, stdout)
	}
}

func TestTopologyRefusesBadTimes(t *testing.T) {
	for _, at := range []string{"30", "-1s", "400d"} {
		if code, stdout, stderr := runTopology(t, "--at", at); code != 2 || stdout != "" || !strings.Contains(stderr, "--at") {
			t.Errorf("--at %s: exit %d: %s", at, code, stderr)
		}
	}
}
