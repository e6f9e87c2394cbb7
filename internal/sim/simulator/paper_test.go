package simulator

import (
	"math"
	"testing"
)

// The expected figures come from a separate calculation with python-sgp4 and PyEphem.
func TestIdleDepthOfDischarge(t *testing.T) {
	const (
		starlink = "constellation: {shells: [{pattern: delta, planes: 72, per_plane: 22, altitude: 550km, inclination: 53, phasing: 39}]}"
		oneweb   = "constellation: {shells: [{pattern: star, planes: 18, per_plane: 40, altitude: 1200km, inclination: 87.9, phasing: 9}]}"
	)
	for _, c := range []struct {
		yaml, date string
		want       float64
	}{{starlink, "2023-12-22", 34.6}, {starlink, "2023-03-21", 39.1}, {oneweb, "2023-12-22", 25.5}, {oneweb, "2023-03-21", 22.3}} {
		sim := prepare(t, c.yaml, "start="+c.date+"T00:00:00Z", "duration=4h")
		s, err := newSimulation(sim.c, 0, sim.Length(), nil, discard{})
		if err != nil {
			t.Fatal(err)
		}
		s.nextRoutes, s.nextSlot = s.end, s.end // with no tasks they are only work
		if err := s.run(t.Context(), func() {}); err != nil {
			t.Fatal(err)
		}
		var mean float64
		for i := range s.satellites {
			mean += s.satellites[i].Battery().PeakDoDPct / float64(len(s.satellites))
		}
		if math.Abs(mean-c.want) > 0.5 {
			t.Errorf("%d satellites on %s: mean peak DoD %.2f %%, want %.1f %%", len(s.satellites), c.date, mean, c.want)
		}
	}
}

// A small case with the paper's order of policies; scripts/reproduce runs the real ones.
func TestSunlightAwarePoliciesSpareTheBatteries(t *testing.T) {
	const yaml = `
start: 2023-12-22T00:00:00Z
duration: 3h
constellation:
  shells: [{pattern: star, planes: 6, per_plane: 16, altitude: 1200km, inclination: 87.9, phasing: 3}]
workloads: [{preset: wildfire, region: atlantic, interval: 30s}]
`
	dod, late := map[string]float64{}, map[string]int{}
	for _, name := range []string{"l2d2", "phoenix", "phoenix-plus", "oec", "mhspo"} {
		out := simulate(t, yaml, "scheduler="+name)
		dod[name], late[name] = out.DoD.MeanPeakPct, out.Tasks.Late
	}
	floor := dod["l2d2"] // with no stations it does nothing
	if dod["phoenix"] >= min(dod["oec"], dod["mhspo"]) || dod["phoenix-plus"]-floor > (dod["phoenix"]-floor)/2 {
		t.Errorf("mean peak DoD: %v", dod)
	}
	if late["phoenix-plus"] > late["phoenix"] || late["l2d2"] <= late["phoenix"] {
		t.Errorf("late tasks: %v", late)
	}
}
