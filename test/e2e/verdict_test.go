//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

func TestADeletedQdiscShowsWhileTheRunLasts(t *testing.T) {
	testenv.Program(t, "tc")
	u := harness.New(t)
	// A node with a command of its own may change its links.
	u.Up("native", ringOfEight+"nodes: [{match: sat-0-0, command: [sleep, 1h]}]\n")
	reported := func() bool {
		status := harness.Ask[action.StatusAnswer](u, "status")
		flaws := fmt.Sprint(status.Fidelity.Flaws)
		return status.State == action.Running && !status.Fidelity.OK && strings.Contains(flaws, "sat-0-0: interface sat-0-1") && strings.Contains(flaws, "was deleted")
	}
	if reported() {
		t.Fatal("a link that nobody touched is reported")
	}
	u.Do("exec", "sat-0-0", "--", "tc", "qdisc", "del", "dev", "sat-0-1", "root")
	testenv.Eventually(t, "the verdict to name the link", reported)
}

func TestAStationThatSeesNoSatelliteReachesOnlyTheCentre(t *testing.T) {
	u := harness.New(t)
	u.Up("native", ringOfEight+"ground_stations: {sites: [{name: north, lat: 89, lon: 0}, {name: south, lat: -89, lon: 0}]}\n")
	if got := u.Do("ping", "gs-north", "gs-south", "--count", "1"); !strings.Contains(got, "0 of 1") || !strings.Contains(got, "no route") {
		t.Errorf("between the stations: %s", got)
	}
	u.Do("pin", "gs-north", "gs-south", "--via", "mission-center")
	u.Do("pin", "gs-south", "gs-north", "--via", "mission-center")
	if got := u.Do("ping", "gs-north", "gs-south", "--count", "1"); !strings.Contains(got, "0 of 1") {
		t.Errorf("pinned through the centre: %s", got)
	}
	if got := u.Try("path", "gs-north", "gs-south"); got.Code == 0 || !strings.Contains(got.Stderr, "links.ground.transit") {
		t.Errorf("the path through the centre: %+v", got)
	}
	testenv.Eventually(t, "an echo from the centre", func() bool { return echoReturns(u, "gs-north", "mission-center") })
}
