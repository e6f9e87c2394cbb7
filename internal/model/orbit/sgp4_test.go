package orbit

import (
	"errors"
	"math"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// published has a case for each branch of near-Earth SGP4, with the last state that is listed for it.
// The figures are from the verification set of Vallado, Crawford, Hujsak and Kelso, "Revisiting
// Spacetrack Report #3", AIAA 2006-6753. Times count from the epoch, so that is left out.
var published = map[string]struct {
	elements       Elements
	minutes        float64
	want           State
	decayedMinutes time.Duration // the next step of the set, if its listing stops before that
}{
	"00005, an eccentric orbit": {
		Elements{time.Time{}, 34.2682, 348.7242, 0.1859667, 331.7664, 19.3264, 10.82419157, 0.28098e-4}, 4320,
		State{Vector{-9060.47373569, 4658.70952502, 813.68673153}, Vector{-2.232832783, -4.110453490, -3.157345433}}, 0,
	},
	"28057, an eccentricity below 0.0001": {
		Elements{time.Time{}, 98.4283, 247.6961, 0.0000884, 88.1964, 271.9322, 14.35478080, 0.35940e-4}, 2880,
		State{Vector{1788.42334580, 1990.50530957, -6640.59337725}, Vector{-2.074169091, -6.683381288, -2.562777776}}, 0,
	},
	"06251, full drag": {
		Elements{time.Time{}, 58.0579, 54.0425, 0.0030035, 139.1568, 221.1854, 15.56387291, 0.12808e-3}, 2880,
		State{Vector{1159.27802897, 5056.60175495, 4353.49418579}, Vector{-5.968060341, -2.314790406, 4.230722669}}, 0,
	},
	"29141, full drag in the last hours": {
		Elements{time.Time{}, 82.4288, 273.4882, 0.0015848, 277.2124, 83.9133, 15.93343074, 0.13519}, 420,
		State{Vector{-852.93910071, 192.65232023, -6322.47054784}, Vector{0.396006194, -7.882964919, -0.289331517}}, 440,
	},
	"29238, simple drag for a perigee below 220 km": {
		Elements{time.Time{}, 51.5595, 213.7903, 0.0202579, 95.2503, 267.9010, 15.73823839, 0.13334e-2}, 1440,
		State{Vector{-2629.55011449, 3400.98040158, -5344.38217129}, Vector{-6.368548448, -3.998963509, 0.577253064}}, 0,
	},
	"28350, a perigee below 156 km": {
		Elements{time.Time{}, 64.9977, 345.6130, 0.0024870, 260.7578, 99.9590, 16.47856722, 0.18678e-3}, 1440,
		State{Vector{-4527.90871828, -723.29199041, -4527.44608319}, Vector{5.121674217, -3.909895427, -4.500218556}}, 1560,
	},
	"28872, a perigee below the surface": {
		Elements{time.Time{}, 96.4736, 157.9986, 0.0303955, 244.0492, 110.6523, 16.46015938, 0.24476e-3}, 50,
		State{Vector{5548.43325922, -2480.16469245, -1979.24314527}, Vector{-2.763269534, 0.199691915, -7.482796996}}, 55,
	},
	"22312, a perigee below 98 km": {
		Elements{time.Time{}, 62.1486, 77.4698, 0.0308723, 267.9229, 88.7392, 15.95744531, 0.49949e-3}, 474.2028672,
		State{Vector{-3181.54698042, -3831.29976506, 4096.80242787}, Vector{1.114159970, -6.104773578, -4.829967400}}, 495,
	},
}

// checkState allows a centimetre, and a hundredth of a millimetre a second.
func checkState(t *testing.T, name string, propagator *SGP4, minutes float64, want State) {
	t.Helper()
	got, err := propagator.At(time.Duration(minutes * float64(time.Minute)))
	offKm, offKmPerS := got.Position.Distance(want.Position), got.Velocity.Distance(want.Velocity)
	if err != nil || !(offKm < 1e-5 && offKmPerS < 1e-8) {
		t.Errorf("case %s, at %g min: off by %g km and %g km/s: %v", name, minutes, offKm, offKmPerS, err)
	}
}

func newSGP4(t *testing.T, elements Elements) *SGP4 {
	t.Helper()
	propagator, err := NewSGP4(elements)
	if err != nil {
		t.Fatal(err)
	}
	return propagator
}

func TestSGP4MatchesPublishedStates(t *testing.T) {
	for name, c := range published {
		checkState(t, name, newSGP4(t, c.elements), c.minutes, c.want)
	}
}

func TestSGP4ReportsDecay(t *testing.T) {
	for name, c := range published {
		if c.decayedMinutes == 0 {
			continue
		}
		for _, at := range []time.Duration{c.decayedMinutes * time.Minute, 1000 * 24 * time.Hour} {
			if _, err := newSGP4(t, c.elements).At(at); !errors.Is(err, ErrDecayed) {
				t.Errorf("case %s, at %s: got %v, want ErrDecayed", name, at, err)
			}
		}
	}
}

// The formulas alone would lift it back into orbit.
func TestADecayedSatelliteStaysDown(t *testing.T) {
	propagator := newSGP4(t, Elements{InclinationDeg: 53, RevsPerDay: 15.9, BStar: 0.01})
	decayed := false
	for at := time.Duration(0); at < 1000*24*time.Hour; at += 24 * time.Hour {
		_, err := propagator.At(at)
		if decayed && err == nil {
			t.Fatalf("it is back in orbit at %s", at)
		}
		decayed = errors.Is(err, ErrDecayed)
	}
	if !decayed {
		t.Error("it never decays")
	}
}

func readLines(t *testing.T, name string) []string {
	t.Helper()
	text, err := os.ReadFile(testenv.Shared(t, "sgp4", name))
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(string(text), "\n")
}

func number(t *testing.T, text string) float64 {
	t.Helper()
	value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

// verificationElements reads the whole set, by catalogue number.
func verificationElements(t *testing.T) map[int]Elements {
	t.Helper()
	sets := map[int]Elements{}
	lines := readLines(t, "SGP4-VER.TLE")
	for i, two := range lines {
		if !strings.HasPrefix(two, "2 ") {
			continue
		}
		one := lines[i-1]
		sets[int(number(t, two[2:7]))] = Elements{
			InclinationDeg: number(t, two[8:16]), RAANDeg: number(t, two[17:25]), Eccentricity: number(t, "."+two[26:33]),
			ArgPerigeeDeg: number(t, two[34:42]), MeanAnomalyDeg: number(t, two[43:51]), RevsPerDay: number(t, two[52:63]),
			BStar: number(t, one[53:54]+"."+one[54:59]+"e"+one[59:61]),
		}
	}
	return sets
}

func TestSGP4MatchesTheWholeVerificationSet(t *testing.T) {
	sets := verificationElements(t)
	var propagator *SGP4
	var id, cases, rows int
	for _, line := range readLines(t, "tcppver.out") {
		fields := strings.Fields(line)
		if len(fields) == 2 {
			var err error
			id = int(number(t, fields[0]))
			propagator, err = NewSGP4(sets[id])
			if deep := sets[id].Period() >= 225*time.Minute; deep != (err != nil) {
				t.Fatalf("case %d, period %s: %v", id, sets[id].Period(), err)
			}
			if err == nil {
				cases++
			}
		}
		if len(fields) < 7 || propagator == nil {
			continue
		}
		vector := func(at int) Vector {
			return Vector{number(t, fields[at]), number(t, fields[at+1]), number(t, fields[at+2])}
		}
		checkState(t, strconv.Itoa(id), propagator, number(t, fields[0]), State{vector(1), vector(4)})
		rows++
	}
	if cases != 9 || rows < 150 {
		t.Errorf("checked %d states of %d near-Earth cases, want at least 150 of 9", rows, cases)
	}
}

func TestSGP4RefusesBadElements(t *testing.T) {
	for _, test := range []struct {
		elements Elements
		want     error
	}{
		{Elements{RevsPerDay: 1.0027}, ErrDeepSpace},
		{Elements{}, ErrElements},
		{Elements{RevsPerDay: 15, Eccentricity: 1}, ErrElements},
		{Elements{RevsPerDay: 15, InclinationDeg: 181}, ErrElements},
		{Elements{RevsPerDay: 15, BStar: math.NaN()}, ErrElements},
	} {
		if _, err := NewSGP4(test.elements); !errors.Is(err, test.want) {
			t.Errorf("%+v: got %v, want %v", test.elements, err, test.want)
		}
	}
}

func TestCircularFollowsSGP4(t *testing.T) {
	for _, shell := range []struct{ altitudeKm, inclinationDeg float64 }{{550, 53}, {1200, 87.9}, {500, 97.4}, {600, 0}} {
		elements := CircularElements(time.Time{}, shell.altitudeKm, shell.inclinationDeg, 40, 70)
		full, errFull := NewSGP4(elements)
		ideal, errIdeal := NewCircular(elements)
		if err := errors.Join(errFull, errIdeal); err != nil {
			t.Fatal(err)
		}
		worstKm := 0.0
		for at := -time.Hour; at < 7*24*time.Hour; at += 7 * time.Minute {
			want, _ := full.At(at)
			got, _ := ideal.At(at)
			worstKm = max(worstKm, got.Position.Distance(want.Position))
			if math.Abs(got.Position.Norm()-EquatorialRadiusKm-shell.altitudeKm) > 1e-6 || got.Velocity.Distance(want.Velocity) > 0.03 {
				t.Fatalf("%v at %s: got %v, SGP4 gives %v", shell, at, got, want)
			}
		}
		if !(worstKm <= 20) {
			t.Errorf("%v: up to %.1f km from SGP4", shell, worstKm)
		}
	}
}

func BenchmarkPropagate(b *testing.B) {
	elements := CircularElements(time.Time{}, 550, 53, 40, 70)
	full, _ := NewSGP4(elements)
	ideal, _ := NewCircular(elements)
	for name, propagator := range map[string]Propagator{"sgp4": full, "circular": ideal} {
		b.Run(name, func(b *testing.B) {
			for at := time.Duration(0); b.Loop(); at += time.Millisecond {
				if _, err := propagator.At(at); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
