package phoenix

import (
	"math/bits"
	"slices"
	"time"
)

// AssignOrbits is Algorithm 1, sunlight-aware orbit assignment. From each
// plane's Sunlit and Demand it fills in Set, so that a set's share of all
// sunlight is close to its plane's share of all work.
func AssignOrbits(planes []Plane) {
	var sunlit, demand float64
	var idle []int
	for i, plane := range planes {
		sunlit += float64(plane.Sunlit)
		demand += float64(plane.Demand)
		if plane.Demand == 0 {
			idle = append(idle, i)
		}
	}
	for i := range planes {
		plane := &planes[i]
		plane.Set = []int{i}
		if plane.Demand == 0 { // also spares the paper's division by zero
			continue
		}
		share := float64(plane.Demand) / demand // w[i]
		target := time.Duration(share*sunlit) - plane.Sunlit
		if target < 0 {
			continue
		}
		subset := knapsack(idle, planes, target)
		plane.Set = append(plane.Set, subset...)
		idle = slices.DeleteFunc(idle, func(j int) bool { return slices.Contains(subset, j) })
	}
}

// maxSums bounds the knapsack's table. Beyond it, sunlight is counted in units
// coarser than the paper's slot of a second.
const maxSums = 1 << 20

// knapsack returns the planes whose sunlight sums closest to the target, from
// either side. Of two sums equally close it takes the smaller.
func knapsack(candidates []int, planes []Plane, target time.Duration) []int {
	unit := time.Second * (1 + 2*target/time.Second/maxSums)
	weight := func(i int) int { return int(planes[i].Sunlit.Round(unit) / unit) }
	goal := int(target.Round(unit) / unit)

	// A sum above twice the goal is further from it than the empty set.
	reached := make([]uint64, 2*goal/64+1) // a bit for each sum
	reached[0] = 1
	lastPlane := make([]int32, 64*len(reached)) // the plane that first completed each sum
	for _, i := range candidates {
		words, shift := weight(i)/64, uint(weight(i)%64)
		for w := len(reached) - 1; w >= words; w-- {
			sums := reached[w-words] << shift
			if w > words {
				sums |= reached[w-words-1] >> (64 - shift)
			}
			for fresh := sums &^ reached[w]; fresh != 0; fresh &= fresh - 1 {
				lastPlane[64*w+bits.TrailingZeros64(fresh)] = int32(i)
			}
			reached[w] |= sums
		}
	}

	has := func(sum int) bool { return reached[sum/64]>>(sum%64)&1 == 1 }
	gap := 0
	for !has(goal-gap) && !has(goal+gap) {
		gap++
	}
	sum := goal + gap
	if has(goal - gap) {
		sum = goal - gap
	}
	var subset []int
	for sum > 0 {
		i := int(lastPlane[sum])
		subset = append(subset, i)
		sum -= weight(i)
	}
	slices.Reverse(subset)
	return subset
}
