package topology

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
)

// flight is a satellite's Earth-fixed motion during one page: a parabola
// through three propagated positions, which stays within 50 m of the orbit.
type flight struct {
	satellite            NodeID
	middle, pace, swerve orbit.Vector // km, km a tick, km a tick²
}

const middleTick = lastTick / 2.0

func (f *flight) at(tick int) orbit.Vector {
	t := float64(tick) - middleTick
	return f.middle.Add(f.pace.Add(f.swerve.Scale(t)).Scale(t))
}

// over returns the ticks at which the satellite is above a station's mask.
// A page is short enough for the elevation to have one peak in it.
func (f *flight) over(s *site) ticks {
	sinElevation := func(tick int) float64 {
		line := f.at(tick).Sub(s.fixed)
		return line.Dot(s.up) / line.Norm()
	}
	closest := middleTick + s.fixed.Sub(f.middle).Dot(f.pace)/f.pace.Dot(f.pace)
	inside := int(max(0, min(lastTick, closest)))
	height := sinElevation(inside)
	for _, step := range [...]int{1, -1} {
		for height < s.sinMask && inside+step >= 0 && inside+step <= lastTick {
			higher := sinElevation(inside + step)
			if higher <= height {
				break
			}
			inside, height = inside+step, higher
		}
	}
	if height < s.sinMask {
		return 0
	}
	first, end := 0, pageTicks
	if sinElevation(0) < s.sinMask {
		first = sort.Search(inside, func(tick int) bool { return sinElevation(tick) >= s.sinMask })
	}
	if sinElevation(lastTick) < s.sinMask {
		end = inside + sort.Search(lastTick-inside, func(later int) bool { return sinElevation(inside+later) < s.sinMask })
	}
	return tickRange(first, end)
}

// passFinder finds which stations see which satellites.
type passFinder struct {
	c        *Constellation
	stations []NodeID       // from south to north
	fixed    []orbit.Vector // in the same order
	// The lowest mask and the station nearest the Earth's centre bound every range.
	sinMask, radiusKm float64
}

func newPassFinder(c *Constellation) passFinder {
	// A station's vertical leans up to 0.2° from the line to the Earth's centre.
	const lean = 0.2 * orbit.Degree
	finder := passFinder{c: c, stations: c.stations(), sinMask: 1, radiusKm: math.Inf(1)}
	for _, s := range c.sites {
		finder.sinMask = min(finder.sinMask, s.sinMask-lean)
		finder.radiusKm = min(finder.radiusKm, s.fixed.Norm())
	}
	slices.SortStableFunc(finder.stations, func(a, b NodeID) int { return cmp.Compare(c.site(a).fixed.Z, c.site(b).fixed.Z) })
	for _, station := range finder.stations {
		finder.fixed = append(finder.fixed, c.site(station).fixed)
	}
	return finder
}

// reachKm bounds the distance from the middle of a flight to any station that sees it.
func (pf *passFinder) reachKm(f *flight) float64 {
	radiusKm := max(f.at(0).Norm(), f.at(lastTick).Norm(), f.middle.Norm()) + 1
	slantKm := math.Sqrt(max(0, radiusKm*radiusKm-pf.radiusKm*pf.radiusKm*(1-pf.sinMask*pf.sinMask))) - pf.radiusKm*pf.sinMask
	return slantKm + (f.pace.Norm()+f.swerve.Norm()*middleTick)*middleTick
}

// fill finds a page's passes, and returns the flights of the satellites that have any.
func (pf *passFinder) fill(p *page) []flight {
	c := pf.c
	times := [...]time.Duration{p.start, p.start + lastTick*tickLength/2, p.time(lastTick)}
	rotations := [...]orbit.Rotation{c.rotation(times[0]), c.rotation(times[1]), c.rotation(times[2])}
	p.first = make([]int32, c.Satellites+1)
	var flights []flight
	for satellite := range NodeID(c.Satellites) {
		var points [len(times)]orbit.Vector
		lost := false
		for i, at := range times {
			position, err := c.position(satellite, at, rotations[i])
			points[i], lost = position, lost || err != nil
		}
		if !lost {
			f := flight{
				satellite: satellite, middle: points[1],
				pace:   points[2].Sub(points[0]).Scale(0.5 / middleTick),
				swerve: points[2].Add(points[0]).Sub(points[1].Scale(2)).Scale(0.5 / (middleTick * middleTick)),
			}
			if p.passes = pf.appendPasses(p.passes, &f); len(p.passes) > int(p.first[satellite]) {
				flights = append(flights, f)
			}
		}
		p.first[satellite+1] = int32(len(p.passes))
	}
	return flights
}

func (pf *passFinder) appendPasses(passes []pass, f *flight) []pass {
	reachKm := pf.reachKm(f)
	south := sort.Search(len(pf.fixed), func(i int) bool { return pf.fixed[i].Z >= f.middle.Z-reachKm })
	for i := south; i < len(pf.fixed) && pf.fixed[i].Z <= f.middle.Z+reachKm; i++ {
		if line := pf.fixed[i].Sub(f.middle); line.Dot(line) > reachKm*reachKm {
			continue
		}
		if visible := f.over(pf.c.site(pf.stations[i])); visible != 0 {
			passes = append(passes, pass{station: pf.stations[i], visible: visible})
		}
	}
	return passes
}
