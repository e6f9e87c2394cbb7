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

// verificationElements reads the set by catalogue number. Its times count from
// the epoch, so that is left out.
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

func TestSGP4MatchesTheVerificationSet(t *testing.T) {
	sets := verificationElements(t)
	var propagator *SGP4
	var id, cases, rows int
	worstKm := 0.0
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
		state, err := propagator.At(time.Duration(number(t, fields[0]) * float64(time.Minute)))
		offKm, offKmPerS := state.Position.Distance(vector(1)), state.Velocity.Distance(vector(4))
		if err != nil || !(offKm < 1e-3 && offKmPerS < 1e-6) {
			t.Errorf("case %d at %s min: off by %g km and %g km/s: %v", id, fields[0], offKm, offKmPerS, err)
		}
		rows, worstKm = rows+1, max(worstKm, offKm)
	}
	if cases != 9 {
		t.Errorf("checked %d near-Earth cases, want 9", cases)
	}
	t.Logf("%d positions, at worst %.3f mm off", rows, worstKm*1e6)
}

func TestSGP4ReportsDecay(t *testing.T) {
	sets := verificationElements(t)
	// The published output of these cases stops at these times.
	for id, minutes := range map[int]time.Duration{22312: 495, 28350: 1560, 28872: 55, 29141: 440} {
		propagator, err := NewSGP4(sets[id])
		if err != nil {
			t.Fatal(err)
		}
		for _, at := range []time.Duration{minutes * time.Minute, 1000 * 24 * time.Hour} {
			if _, err := propagator.At(at); !errors.Is(err, ErrDecayed) {
				t.Errorf("case %d at %s: got %v, want ErrDecayed", id, at, err)
			}
		}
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
		if t.Logf("%v: at worst %.1f km from SGP4", shell, worstKm); worstKm > 20 {
			t.Fail()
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
