package catalog

import (
	"cmp"
	"math"
	"slices"
)

// How closely satellites on station agree, with room to spare, in the
// published elements of Starlink, OneWeb and Iridium.
const (
	shellInclinationDeg = 0.08 // Starlink's two shells near 53° are 0.17° apart
	levelKm             = 1.5  // a level is the satellites this near one altitude
	levelStepKm         = 9    // OneWeb's planes are stacked 4 km apart
	stationKm           = 5    // a satellite this near a level is on station, or in a small manoeuvre
	formationKm         = 0.2  // half of a plane is this near its middle altitude
	planeWidthDeg       = 2    // in right ascension
	smallestPlane       = 3
	largestHoleDeg      = 150 // a batch just launched leaves most of its orbit empty
	maxAttempts         = 64
)

// candidate is a shell that is being recovered.
type candidate struct {
	inclinationDeg, lowKm, highKm float64
	planes                        [][]*member
	size                          int
}

// recoverShells takes the most crowded altitude and inclination, looks for
// planes there, and repeats with the rest. It finds nothing in a fleet where
// fewer than half of the satellites fly in planes.
func recoverShells(members []*member) (shells []*candidate, rest []*member) {
	remaining := slices.Clone(members)
	slices.SortStableFunc(remaining, func(a, b *member) int { return cmp.Compare(a.altitudeKm, b.altitudeKm) })
	placed := make(map[*member]bool)
	for attempt := 0; attempt < maxAttempts && len(remaining) >= smallestPlane; attempt++ {
		shell, band := densestBand(remaining)
		remaining = slices.DeleteFunc(remaining, shell.covers)
		shell.planes = findPlanes(band)
		for _, plane := range shell.planes {
			shell.size += len(plane)
		}
		// Satellites wait in planes below a shell before they join it.
		parked := slices.ContainsFunc(shells, func(main *candidate) bool {
			return math.Abs(main.inclinationDeg-shell.inclinationDeg) < 1 && shell.size*4 < main.size
		})
		if shell.size*2 <= len(band) || parked {
			continue
		}
		shells = append(shells, shell)
		for _, m := range slices.Concat(shell.planes...) {
			placed[m] = true
		}
	}
	if len(placed)*2 <= len(members) {
		return nil, members
	}
	slices.SortStableFunc(shells, func(a, b *candidate) int { return b.size - a.size })
	return shells, slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return placed[m] })
}

func (c *candidate) inclinedLike(m *member) bool {
	return math.Abs(m.Elements.InclinationDeg-c.inclinationDeg) <= shellInclinationDeg
}

func (c *candidate) covers(m *member) bool {
	return c.inclinedLike(m) && m.altitudeKm >= c.lowKm-stationKm && m.altitudeKm <= c.highKm+stationKm
}

// densestBand finds the inclination and altitudes with the most satellites, and
// returns those too. The members must be in order of altitude.
func densestBand(members []*member) (*candidate, []*member) {
	type cell struct{ inclination, altitude int }
	counts := make(map[cell]int)
	seed, most := members[0], 0
	for _, m := range members {
		at := cell{int(m.Elements.InclinationDeg / shellInclinationDeg), int(m.altitudeKm / levelKm)}
		if counts[at]++; counts[at] > most {
			seed, most = m, counts[at]
		}
	}
	shell := &candidate{inclinationDeg: seed.Elements.InclinationDeg, lowKm: seed.altitudeKm, highKm: seed.altitudeKm}
	var alike []float64
	for _, m := range members {
		if shell.inclinedLike(m) {
			alike = append(alike, m.altitudeKm)
		}
	}
	countNear := func(altitudeKm float64) int {
		from, _ := slices.BinarySearch(alike, altitudeKm-levelKm)
		to, _ := slices.BinarySearch(alike, altitudeKm+levelKm)
		return to - from
	}
	enough := max(smallestPlane, countNear(seed.altitudeKm)/4)
	for _, altitudeKm := range alike {
		if altitudeKm > shell.highKm && altitudeKm <= shell.highKm+levelStepKm && countNear(altitudeKm) >= enough {
			shell.highKm = altitudeKm
		}
	}
	for _, altitudeKm := range slices.Backward(alike) {
		if altitudeKm < shell.lowKm && altitudeKm >= shell.lowKm-levelStepKm && countNear(altitudeKm) >= enough {
			shell.lowKm = altitudeKm
		}
	}
	return shell, slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return !shell.covers(m) })
}

// findPlanes repeatedly takes the window of right ascension that holds the most satellites.
func findPlanes(band []*member) [][]*member {
	remaining := slices.Clone(band)
	slices.SortStableFunc(remaining, func(a, b *member) int { return cmp.Compare(a.epoch.raanDeg, b.epoch.raanDeg) })
	var planes [][]*member
	for len(remaining) > 0 {
		first, size := fullestWindow(remaining)
		if size < smallestPlane || len(planes) > 0 && size*4 < len(planes[len(planes)/2]) {
			break
		}
		remaining = slices.Concat(remaining[first:], remaining[:first])
		plane := remaining[:size:size]
		remaining = remaining[size:]
		for _, plane := range splitClosePlanes(plane) {
			if _, holeDeg := widestGap(plane, alongAtEpoch); holeDeg <= largestHoleDeg && keepsStation(plane) {
				planes = append(planes, plane)
			}
		}
	}
	return withoutSpares(withoutExtraPlanes(planes))
}

func alongAtEpoch(m *member) float64 { return m.epoch.alongDeg }

func median[T any](items []T, value func(T) float64) float64 {
	values := make([]float64, len(items))
	for i, item := range items {
		values[i] = value(item)
	}
	slices.Sort(values)
	return values[len(values)/2]
}

// keepsStation tells a plane from a batch that was launched together and
// drifts: only satellites of one period keep their order.
func keepsStation(plane []*member) bool {
	middleKm := median(plane, func(m *member) float64 { return m.altitudeKm })
	return median(plane, func(m *member) float64 { return math.Abs(m.altitudeKm - middleKm) }) <= formationKm
}

// withoutExtraPlanes drops a thin plane that lies between two neighbours of the pattern.
func withoutExtraPlanes(planes [][]*member) [][]*member {
	if len(planes) < 4 {
		return planes
	}
	raanDeg := func(plane []*member) float64 { return plane[0].epoch.raanDeg }
	widestGap(planes, raanDeg)
	gaps := make([]float64, len(planes)) // to the next plane
	for i, plane := range planes {
		gaps[i] = eastOf(raanDeg(plane), raanDeg(planes[(i+1)%len(planes)]))
	}
	usualGapDeg := median(gaps, func(gap float64) float64 { return gap })
	usualSize := median(planes, func(plane []*member) float64 { return float64(len(plane)) })
	var kept [][]*member
	for i, plane := range planes {
		if 2*float64(len(plane)) >= usualSize || gaps[i]+gaps[(i+len(gaps)-1)%len(gaps)] > 1.5*usualGapDeg {
			kept = append(kept, plane)
		}
	}
	return kept
}

// withoutSpares drops a satellite that flies between the slots of a plane which
// is evenly filled without it, as Iridium's spares do.
func withoutSpares(planes [][]*member) [][]*member {
	for i, plane := range planes {
		if len(plane) <= 2*smallestPlane {
			continue
		}
		slotDeg := 360 / float64(len(plane)-1)
		best := slotDeg / 10
		for spare := range plane {
			rest := slices.Delete(slices.Clone(plane), spare, spare+1)
			worst := 0.0
			for j := 0; j < len(rest) && worst < best; j++ {
				worst = max(worst, math.Abs(eastOf(rest[j].epoch.alongDeg, rest[(j+1)%len(rest)].epoch.alongDeg)-slotDeg))
			}
			if worst < best {
				best, planes[i] = worst, rest
			}
		}
	}
	return planes
}

// fullestWindow finds the most members within planeWidthDeg. They must be in
// circular order of right ascension.
func fullestWindow(members []*member) (first, size int) {
	count := 0
	for i, m := range members {
		for count < len(members) && eastOf(m.epoch.raanDeg, members[(i+count)%len(members)].epoch.raanDeg) <= planeWidthDeg {
			count++
		}
		if count > size {
			first, size = i, count
		}
		count--
	}
	return first, size
}

// splitClosePlanes splits a window where a clear gap has a good share of the
// satellites on each side, as in a shell of more than 180 planes.
func splitClosePlanes(window []*member) [][]*member {
	const clearGapDeg = 0.6
	least := max(smallestPlane, len(window)/3)
	for i := least; i <= len(window)-least; i++ {
		if eastOf(window[i-1].epoch.raanDeg, window[i].epoch.raanDeg) > clearGapDeg {
			return append(splitClosePlanes(window[:i:i]), splitClosePlanes(window[i:])...)
		}
	}
	return [][]*member{window}
}

// eastOf returns how far east of from to lies, from 0 to 360.
func eastOf(fromDeg, toDeg float64) float64 { return math.Mod(toDeg-fromDeg+360, 360) }

// widestGap sorts items by an angle, and returns the widest gap and the index after it.
func widestGap[T any](items []T, angleDeg func(T) float64) (after int, widthDeg float64) {
	slices.SortStableFunc(items, func(a, b T) int { return cmp.Compare(angleDeg(a), angleDeg(b)) })
	widthDeg = angleDeg(items[0]) + 360 - angleDeg(items[len(items)-1])
	for i := 1; i < len(items); i++ {
		if gap := angleDeg(items[i]) - angleDeg(items[i-1]); gap > widthDeg {
			after, widthDeg = i, gap
		}
	}
	return after, widthDeg
}
