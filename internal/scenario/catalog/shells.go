package catalog

import (
	"cmp"
	"math"
	"slices"
)

// Arrange returns the fleet's regular shells, largest first, and leaves out the
// satellites that are not on station in one. A fleet without regular planes
// becomes one irregular shell of all its satellites.
func (f *Fleet) Arrange() []Shell {
	found, rest := recoverShells(f.members)
	if len(found) == 0 {
		return []Shell{f.irregularShell()}
	}
	for _, m := range rest {
		f.leaveOffStation(m, found)
	}
	return orderedShells(found)
}

// ArrangeAll keeps every satellite. If some are not on station, they join the
// nearest plane when force is set, and otherwise the fleet is one irregular shell.
func (f *Fleet) ArrangeAll(force bool) []Shell {
	found, rest := recoverShells(f.members)
	if len(found) == 0 || len(rest) > 0 && !force {
		return []Shell{f.irregularShell()}
	}
	for _, m := range rest {
		planes := nearestShell(m, found).planes
		apart := func(plane []*member) float64 {
			return math.Abs(math.Remainder(plane[0].epoch.raanDeg-m.epoch.raanDeg, 360))
		}
		best := 0
		for i, plane := range planes {
			if apart(plane) < apart(planes[best]) {
				best = i
			}
		}
		planes[best] = append(planes[best], m)
	}
	return orderedShells(found)
}

// irregularShell groups all satellites by inclination and right ascension, so that each
// group at least shares its hours of sunlight.
func (f *Fleet) irregularShell() Shell {
	const inclinationStepDeg, raanStepDeg = 5, 15
	group := func(m *member) int {
		return int(math.Round(m.Elements.InclinationDeg/inclinationStepDeg))*360 + int(m.start.raanDeg/raanStepDeg)
	}
	members := slices.Clone(f.members)
	slices.SortStableFunc(members, func(a, b *member) int { return group(a) - group(b) })
	var shell Shell
	for first, i := 0, 1; i <= len(members); i++ {
		if i == len(members) || group(members[i]) != group(members[first]) {
			shell.Planes = append(shell.Planes, inFlightOrder(members[first:i]))
			first = i
		}
	}
	return shell
}

func nearestShell(m *member, shells []*candidate) *candidate {
	return slices.MinFunc(shells, func(a, b *candidate) int {
		return cmp.Compare(math.Abs(a.inclinationDeg-m.Elements.InclinationDeg), math.Abs(b.inclinationDeg-m.Elements.InclinationDeg))
	})
}

func (f *Fleet) leaveOffStation(m *member, shells []*candidate) {
	const spareBelowKm = 50
	shell := nearestShell(m, shells)
	if at := slices.IndexFunc(shells, func(c *candidate) bool { return c.covers(m) }); at >= 0 {
		shell = shells[at]
	}
	switch inclinationDeg := m.Elements.InclinationDeg; {
	case shell.covers(m):
		f.leave(m.Entry, Spare, "at the shell's altitude, but in no slot of its planes")
	case math.Abs(inclinationDeg-shell.inclinationDeg) > 2:
		f.leave(m.Entry, Stray, "at %.0f km and %.2f°, where the file has no regular planes", m.altitudeKm, inclinationDeg)
	case m.altitudeKm < shell.lowKm-spareBelowKm:
		f.leave(m.Entry, Climbing, "at %.0f km, far below the shell at %.0f km: climbing, parked or coming down", m.altitudeKm, shell.lowKm)
	default:
		f.leave(m.Entry, Spare, "at %.0f km and %.2f°, beside the shell at %.0f km and %.2f°", m.altitudeKm, inclinationDeg, max(shell.lowKm, min(m.altitudeKm, shell.highKm)), shell.inclinationDeg)
	}
}

func orderedShells(found []*candidate) []Shell {
	shells := make([]Shell, len(found))
	for i, c := range found {
		type plane struct {
			raanDeg float64
			entries []Entry
		}
		var planes []plane
		for _, members := range c.planes {
			var x, y float64
			for _, m := range members {
				sin, cos := math.Sincos(m.start.raanDeg * math.Pi / 180)
				x, y = x+cos, y+sin
			}
			planes = append(planes, plane{eastOf(0, math.Atan2(y, x)*180/math.Pi), inFlightOrder(members)})
		}
		// A shell closes unless its widest gap is both wide and out of step with the others.
		const bridgeableDeg = 45
		after, gapDeg := widestGap(planes, func(p plane) float64 { return p.raanDeg })
		closed := len(planes) > 2 && gapDeg <= max(bridgeableDeg, 1.25*360/float64(len(planes)))
		if !closed {
			planes = slices.Concat(planes[after:], planes[:after])
		}
		shells[i] = Shell{Regular: true, Closed: closed}
		for _, p := range planes {
			shells[i].Planes = append(shells[i].Planes, p.entries)
		}
	}
	return shells
}

func inFlightOrder(members []*member) []Entry {
	slices.SortStableFunc(members, func(a, b *member) int { return cmp.Compare(a.start.alongDeg, b.start.alongDeg) })
	entries := make([]Entry, len(members))
	for i, m := range members {
		entries[i] = m.Entry
	}
	return entries
}
