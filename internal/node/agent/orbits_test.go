//go:build linux

package agent

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/workload"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// lending has polar planes of which only some cross the region, so that Algorithm 1 has others to lend.
var lending = []string{
	"constellation.shells=[{pattern: star, planes: 4, per_plane: 4, altitude: 2000km, inclination: 88}]",
	"workloads=[{preset: wildfire}]",
}

func (l *lab) noticesOf(words string) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.notices), func(text string) bool { return !strings.Contains(text, words) })
}

func TestSatellitesOutOfTheCentresReachHaveItsOrbitSets(t *testing.T) {
	for name, c := range map[string]struct {
		scheduler string
		periods   time.Duration
	}{
		"phoenix":               {"phoenix", 0},
		"an external scheduler": {"external", 0},
		"a later period":        {"phoenix", 3},
	} {
		t.Run(name, func(t *testing.T) {
			var from time.Duration
			l := newLab(t, labOptions{
				sets: append([]string{"scheduler=" + c.scheduler}, lending...), absent: []string{"mission-center"},
				at: func(constellation *topology.Constellation) time.Duration {
					from = (c.periods*constellation.Period() + time.Second - 1).Truncate(time.Second) // the simulator's first step in it
					return from + 10*time.Minute
				},
			})
			want := workload.New(l.constellation).Planes(from)
			if !slices.ContainsFunc(want, func(p phoenix.Plane) bool { return len(p.Set) > 1 }) {
				t.Fatalf("no plane is lent, so this shows nothing: %+v", want)
			}
			same := func(got planeJSON, want phoenix.Plane) bool {
				return slices.Equal(got.Set, want.Set) && got.Demand.Value == want.Demand && (got.Sunlit.Value-want.Sunlit).Abs() < time.Millisecond
			}
			for _, id := range []topology.NodeID{0, 9, 0} {
				if got := get[orbitsJSON](l, id, "orbits"); got.Published || !slices.EqualFunc(got.Planes, want, same) {
					t.Errorf("satellite %d has %+v, want %+v", id, got, want)
				}
			}
			if said := l.noticesOf("mission centre"); len(said) != 1 || !strings.HasPrefix(said[0], "sat-0-0 ") {
				t.Errorf("the notices are %q", said)
			}
		})
	}
}

func TestOrbitSetsOfAnEarlierPeriodAreNotKept(t *testing.T) {
	l := newLab(t, labOptions{speed: 10_000, sets: append([]string{"duration=240h"}, lending...)})
	l.kill[l.constellation.Center]()
	testenv.Eventually(t, "the centre's end", func() bool { return l.lostNodes() != nil })
	seen := map[string]bool{}
	testenv.Eventually(t, "orbit sets of three periods", func() bool {
		seen[fmt.Sprint(get[orbitsJSON](l, 0, "orbits").Planes)] = true
		return len(seen) >= 3
	})
}

func TestADecisionWithoutAPeersAnswerIsToldOnce(t *testing.T) {
	l := newLab(t, labOptions{absent: []string{"sat-0-7", "sat-1-7"}})
	source := l.inEclipse(0, 3*time.Minute)
	for range 2 {
		l.await(l.inject(order{From: source, Size: 1000, Compute: time.Millisecond, Deadline: 2 * time.Minute}), record.StepDecided)
	}
	if said := l.noticesOf("no answer"); len(said) != 1 || !strings.Contains(said[0], "of the 7 satellites") {
		t.Errorf("the notices are %q", said)
	}
}
