// Package topotest builds constellations for the tests of topology and routing.
package topotest

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// Shells, as a scenario spells them.
const (
	OneWeb   = "{pattern: star, planes: 18, per_plane: 40, altitude: 1200km, inclination: 87.9, phasing: 9}"
	Starlink = "{pattern: delta, planes: 72, per_plane: 22, altitude: 550km, inclination: 53, phasing: 39}"
	Star     = "{pattern: star, planes: 5, per_plane: 9, altitude: 1400km, inclination: 86.4, phasing: 2}"
	Delta    = "{pattern: delta, planes: 7, per_plane: 8, altitude: 1500km, inclination: 53, phasing: 0}"
)

// Scenario has the shells, stations spread evenly up to 60° of latitude, and key=value settings.
func Scenario(t testing.TB, shells string, stations int, sets ...string) *scenario.Scenario {
	t.Helper()
	text := "constellation: {shells: [" + shells + "]}\n"
	if !strings.Contains(shells, "file:") {
		text += "start: 2023-12-22T04:00:00Z\n"
	}
	if stations > 0 {
		text += "ground_stations:\n  sites:\n"
	}
	for i := range stations {
		const goldenAngleDeg = 137.50776
		latDeg := math.Asin(math.Sin(60*orbit.Degree)*(2*(float64(i)+0.5)/float64(stations)-1)) / orbit.Degree
		text += fmt.Sprintf("    - {name: s%d, lat: %.4f, lon: %.4f}\n", i, latDeg, math.Remainder(float64(i+1)*goldenAngleDeg, 360))
	}
	s, err := scenario.Parse("test.yaml", []byte(text), sets)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// New builds the constellation of such a scenario.
func New(t testing.TB, shells string, stations int, sets ...string) *topology.Constellation {
	t.Helper()
	return Build(t, Scenario(t, shells, stations, sets...))
}

// Build builds the constellation of any scenario.
func Build(t testing.TB, s *scenario.Scenario) *topology.Constellation {
	t.Helper()
	c, err := topology.New(s)
	if err != nil {
		t.Fatal(err)
	}
	return c
}
