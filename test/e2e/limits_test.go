//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/test/harness"
)

func TestAShapeThatTheKernelWouldRefuseChangesNothing(t *testing.T) {
	u := harness.New(t)
	u.Up("native", ringOfEight+"dilation: 2\npayload_scale: 0.5\n")
	shape := func(flags string) harness.Outcome {
		return u.Try(append([]string{"shape", "sat-0-0", "sat-0-1"}, strings.Fields(flags)...)...)
	}
	for flags, want := range map[string]string{
		"--jitter 3s":                "jitter: 3s is too long for an emulated link at a dilation of 2; use at most 1s",
		"--rate 1Mbps --jitter 1.1s": "use at most 1s",
		"--delay 31m":                "use at most 30m",
		"--rate 20bps":               "use at least 32bps",
		"--rate 5Tbps":               "use at most 4",
		"--loss 101%":                "100%",
	} {
		if got := shape(flags); got.Code != 2 || !strings.Contains(got.Stderr, want) {
			t.Errorf("%s: %+v", flags, got)
		}
	}
	if path := harness.Ask[action.PathAnswer](u, "path", "sat-0-0", "sat-0-1"); path.RateBps != 500e6 || len(path.Hops) != 2 {
		t.Errorf("the path is now %+v", path)
	}
	if got := shape("--loss 1%"); got.Code != 0 {
		t.Errorf("the link takes no more changes: %+v", got)
	}
	if flaws := fmt.Sprint(harness.Ask[action.StatusAnswer](u, "status").Fidelity.Flaws); strings.Contains(flaws, "did not reach") {
		t.Errorf("the flaws are %s", flaws)
	}
}

func TestAScenarioBeyondTheKernelIsRefusedButSimulates(t *testing.T) {
	const base = "duration: 2s\nconstellation: {shells: [{planes: 1, per_plane: 12, altitude: 1500km, inclination: 0}]}\nground_stations: {sites: [{name: a, lat: 0, lon: 0}]}\n"
	u := harness.New(t)
	for added, want := range map[string]string{
		"events: [{at: 1s, action: shape, from: sat-0-0, to: sat-0-1, jitter: 3s}]": "s.yaml:4: shape: jitter: 3s",
		"events: [{at: 1s, action: shape, from: sat-0-0, to: sat-0-1, rate: 1bps}]": "s.yaml:4: shape: rate: 1bps",
		"links: {isl: {rate: 2Tbps}}":                  "s.yaml:4: links.isl.rate",
		"links: {gsl: {rate: 2Tbps}}":                  "s.yaml:4: links.gsl.rate",
		"links: {ground: {rate: 2Tbps}}":               "s.yaml:4: links.ground.rate",
		"links: {ground: {delay: 10s}}\ndilation: 500": "s.yaml:4: links.ground.delay",
		"propagation_speed: 3000km/s\ndilation: 1000":  "s.yaml:4: propagation_speed",
	} {
		file, out := u.Write("s.yaml", base+added), filepath.Join(t.TempDir(), "out")
		for _, args := range [][]string{{"validate", file}, {"up", file, "--runtime", "native", "--out", out, "--detach"}} {
			if args[0] == "up" && os.Geteuid() != 0 {
				continue
			}
			if got := u.Try(args...); got.Code != 2 || !strings.Contains(got.Stderr, want) || !strings.Contains(got.Stderr, "; use at ") {
				t.Errorf("%s, with %s: %+v", args[0], added, got)
			}
		}
		if _, err := os.Stat(out); err == nil {
			t.Errorf("with %s, up made its results folder", added)
		}
		u.Do("simulate", file, "--out", out)
	}
}
