package phoenix

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// bestGap tries every subset of the candidates.
func bestGap(planes []Plane, candidates []int, target time.Duration) time.Duration {
	best := Never
	for subset := range 1 << len(candidates) {
		var sum time.Duration
		for bit, i := range candidates {
			if subset>>bit&1 == 1 {
				sum += planes[i].Sunlit
			}
		}
		best = min(best, (sum - target).Abs())
	}
	return best
}

func TestAssignOrbitsAgainstBruteForce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		planes := make([]Plane, 1+random.IntN(10))
		var idle []int
		var sunlit, demand time.Duration
		for i := range planes {
			planes[i].Sunlit = time.Duration(random.IntN(500)) * time.Second
			if random.IntN(3) == 0 {
				planes[i].Demand = time.Duration(1+random.IntN(100)) * time.Second
			} else {
				idle = append(idle, i)
			}
			sunlit, demand = sunlit+planes[i].Sunlit, demand+planes[i].Demand
		}
		AssignOrbits(planes)

		for i, plane := range planes {
			if plane.Set[0] != i {
				t.Fatalf("plane %d is not first in its own set: %v", i, planes)
			}
			var target time.Duration
			if plane.Demand > 0 {
				target = max(time.Duration(sunlit.Seconds()*plane.Demand.Seconds()/demand.Seconds()*1e9)-plane.Sunlit, 0)
			}
			want := bestGap(planes, idle, target)
			var sum time.Duration
			for _, j := range plane.Set[1:] {
				at := slices.Index(idle, j)
				if at < 0 {
					t.Fatalf("plane %d was given %d, which is busy or taken: %v", i, j, planes)
				}
				idle = slices.Delete(idle, at, at+1)
				sum += planes[j].Sunlit
			}
			// The target is rounded to whole seconds.
			if gap := (sum - target).Abs(); gap > want+time.Second {
				t.Fatalf("plane %d misses its target by %v, and could by %v: %v", i, gap, want, planes)
			}
		}
	}
}

func TestOneBusyPlaneOfAHugeFleetGetsEveryPlane(t *testing.T) {
	planes := make([]Plane, 200)
	for i := range planes {
		planes[i].Sunlit = 150 * time.Duration(3500+i) * time.Second
	}
	planes[7].Demand = time.Second
	AssignOrbits(planes)
	if len(planes[7].Set) != len(planes) {
		t.Errorf("its set has %d planes", len(planes[7].Set))
	}
}
