package orbit

import (
	"math"
	"testing"
	"time"
)

// Two invented satellites. The expected values come from Skyfield 1.45
// (places and look angles) and PyEphem 4.1.4 (eclipses and the Sun).
var (
	epoch    = time.Date(2021, 6, 20, 12, 0, 0, 432e6, time.UTC)
	inclined = Elements{epoch, 53.05, 120.5, 0.00015, 80, 280.1, 15.064, 2e-4}
	polar    = Elements{epoch, 87.9, 300.25, 0.0012, 200, 10, 13.16, -1e-5}
)

func positionOf(t *testing.T, elements Elements, since time.Duration) Vector {
	t.Helper()
	state, err := newSGP4(t, elements).At(since)
	if err != nil {
		t.Fatal(err)
	}
	return state.Position
}

func near(a, b, tolerance float64) bool { return math.Abs(a-b) <= tolerance }

func TestPlaceAndLookAgreeWithSkyfield(t *testing.T) {
	station := Geodetic{47.4, 8.5, 0.45}
	for _, test := range []struct {
		elements Elements
		seconds  time.Duration
		place    Geodetic
		look     Look
	}{
		{inclined, 0, Geodetic{-0.0127, 31.5678, 547.910}, Look{149.841, -20.828, 5779.189}},
		{inclined, 18120, Geodetic{42.8341, -1.1600, 550.445}, Look{239.766, 25.870, 1098.282}},
		{inclined, 18240, Geodetic{46.8417, 7.3389, 551.302}, Look{235.255, 77.980, 562.189}},
		{polar, 0, Geodetic{-30.2449, 32.5462, 1202.395}, Look{158.998, -34.459, 9036.330}},
		{polar, 4860, Geodetic{63.8035, 6.7580, 1210.073}, Look{357.275, 22.736, 2327.530}},
		{polar, 5040, Geodetic{53.9697, 7.3831, 1206.404}, Look{354.268, 52.955, 1447.828}},
	} {
		since := test.seconds * time.Second
		fixed := RotationAt(epoch.Add(since)).Fixed(positionOf(t, test.elements, since))
		// Skyfield knows that UT1 was 0.18 s behind UTC, which is 0.0007° of longitude.
		if got := GeodeticOf(fixed); !near(got.LatDeg, test.place.LatDeg, 1e-4) || !near(got.LonDeg, test.place.LonDeg, 1e-3) || !near(got.AltKm, test.place.AltKm, 1e-3) {
			t.Errorf("at %s: place %v, want %v", since, got, test.place)
		}
		if got := station.LookAt(fixed); !near(got.AzimuthDeg, test.look.AzimuthDeg, 0.03) || !near(got.ElevationDeg, test.look.ElevationDeg, 0.01) || !near(got.RangeKm, test.look.RangeKm, 0.1) {
			t.Errorf("at %s: look %v, want %v", since, got, test.look)
		}
	}
}

func TestEclipsesAgreeWithPyEphem(t *testing.T) {
	// PyEphem's umbra is a cone, which takes a few seconds off each end.
	const tolerance = 10 * time.Second
	for elements, edges := range map[Elements][]time.Duration{inclined: {1938, 3854, 7671}, polar: {1270, 3185, 7840}} {
		sunlit := func(since time.Duration) bool { return Sunlit(positionOf(t, elements, since), Sun(epoch.Add(since))) }
		for i, seconds := range edges {
			before, after := sunlit(seconds*time.Second-tolerance), sunlit(seconds*time.Second+tolerance)
			if entering := i%2 == 0; before != entering || after == entering {
				t.Errorf("inclination %g around %d s: sunlit goes from %t to %t", elements.InclinationDeg, seconds, before, after)
			}
		}
	}
}

func TestSubsolarAgreesWithPyEphem(t *testing.T) {
	for at, want := range map[time.Time]Geodetic{
		time.Date(2023, 12, 22, 4, 0, 0, 0, time.UTC): {LatDeg: -23.4383, LonDeg: 119.5665},
		time.Date(2023, 3, 21, 0, 0, 0, 0, time.UTC):  {LatDeg: 0.0426, LonDeg: -178.1564},
		time.Date(2031, 8, 5, 17, 30, 0, 0, time.UTC): {LatDeg: 16.8761, LonDeg: -80.9946},
	} {
		if got := Subsolar(at); !near(got.LatDeg, want.LatDeg, 0.01) || !near(got.LonDeg, want.LonDeg, 0.015) {
			t.Errorf("%s: got %v, want %v", at, got, want)
		}
	}
}

func TestGeodeticRoundTrip(t *testing.T) {
	for latDeg := -90.0; latDeg <= 90; latDeg += 7.5 {
		for i, altKm := range []float64{-1, 0, 550, 2000} {
			place := Geodetic{latDeg, float64(i)*110 - 180, altKm}
			if got := GeodeticOf(place.Fixed()); !(got.Fixed().Distance(place.Fixed()) < 1e-4) {
				t.Errorf("%v came back as %v", place, got)
			}
		}
	}
}

func TestALineClearsTheEarthUpToTheWidestAngle(t *testing.T) {
	// The chord between two points of a circle passes at radius × cos(half the angle).
	const radiusKm = EquatorialRadiusKm + 550
	widest := 2 * math.Acos((EquatorialRadiusKm+80)/radiusKm)
	for angle, want := range map[float64]bool{0: true, widest - 1e-6: true, widest + 1e-6: false, math.Pi: false} {
		if got := Clears(Vector{X: radiusKm}, Vector{X: math.Cos(angle), Y: math.Sin(angle)}.Scale(radiusKm), 80); got != want {
			t.Errorf("%g rad apart: got %t", angle, got)
		}
	}
	if !Clears(Vector{X: radiusKm}, Vector{X: 2 * radiusKm}, 80) {
		t.Error("the Earth lies beyond the end of this segment")
	}
}
