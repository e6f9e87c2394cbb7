// Package workload says which satellite takes an image when. The answer depends
// only on the scenario, so every host and the simulator agree on it.
package workload

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/scenario/region"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Generator makes the captures of a run, slot by slot. A satellite's camera
// fires once an interval, at a phase drawn from the seed, while the point under
// it is in the region. The task is created at the start of that slot.
type Generator struct {
	c        *topology.Constellation
	cameras  []camera
	slot     time.Duration // the first that was not returned yet
	soonest  time.Duration // no camera's next shot is earlier
	lastID   uint64
	captures []record.Request
}

// camera is one workload on one satellite.
type camera struct {
	next      time.Duration // the first shot that may be over the region
	phase     time.Duration
	satellite topology.NodeID
	workload  *scenario.Workload
}

// New returns a generator that starts at time 0, with task 1.
func New(c *topology.Constellation) *Generator { return NewAt(c, 0) }

// NewAt returns a generator whose first slot starts at the given time.
func NewAt(c *topology.Constellation, start time.Duration) *Generator {
	g := &Generator{c: c, slot: start, soonest: start}
	for w := range c.Scenario.Workloads {
		workload := &c.Scenario.Workloads[w]
		random := rand.New(rand.NewPCG(uint64(c.Scenario.Seed), uint64(w)))
		for id := range topology.NodeID(c.Satellites) {
			added := camera{phase: time.Duration(random.Int64N(int64(workload.Interval))), satellite: id, workload: workload}
			added.next = added.shotFrom(start)
			g.cameras = append(g.cameras, added)
		}
	}
	return g
}

// Until returns the captures of every slot that starts no later than at, and
// that an earlier call did not return. The next call reuses the slice.
func (g *Generator) Until(at time.Duration) []record.Request {
	sc := g.c.Scenario
	g.captures = g.captures[:0]
	for ; g.slot <= at && g.slot < sc.Duration; g.slot += sc.Slot {
		end := min(g.slot+sc.Slot, sc.Duration)
		if g.soonest >= end {
			continue
		}
		g.soonest = phoenix.Never
		for i := range g.cameras {
			camera := &g.cameras[i]
			for camera.next < end {
				inside, wait := camera.look(g.c, camera.next)
				camera.next = camera.shotFrom(camera.next + max(wait, 1))
				if !inside {
					continue
				}
				g.lastID++
				g.captures = append(g.captures, g.request(camera))
			}
			g.soonest = min(g.soonest, camera.next)
		}
	}
	return g.captures
}

func (g *Generator) request(m *camera) record.Request {
	sc, w := g.c.Scenario, m.workload
	return record.Request{
		Task: phoenix.Task{
			ID: g.lastID, Source: phoenix.Node(m.satellite), SizeBytes: int64(sc.ScaleSize(w.Size)),
			Created: g.slot, Compute: w.Compute, Deadline: g.slot + w.Deadline,
		},
		To: phoenix.Nobody, Workload: w.Name, ResultBytes: int64(sc.ScaleSize(w.ResultSize)), Command: w.Command,
	}
}

// shotFrom returns the first time, from t on, at which the camera would fire.
func (m *camera) shotFrom(t time.Duration) time.Duration {
	interval := m.workload.Interval
	return t + ((m.phase-t)%interval+interval)%interval
}

// look reports whether the satellite is over the region and, if it is not, a
// time for which it certainly stays outside.
func (m *camera) look(c *topology.Constellation, at time.Duration) (inside bool, wait time.Duration) {
	// Escape speed at the surface plus the Earth's turning: no ground track is faster.
	const maxDegPerS = 0.105
	place, err := c.Place(m.satellite, at)
	if err != nil {
		return false, time.Second
	}
	if m.workload.Region.Contains(place.LatDeg, place.LonDeg) {
		return true, 0
	}
	return false, time.Duration(distanceDeg(m.workload.Region, place) / maxDegPerS * float64(time.Second))
}

// distanceDeg returns a lower bound of the arc from a place to the region.
func distanceDeg(r region.Region, place orbit.Geodetic) float64 {
	nearest := 180.0
	for i := range r.Polygons {
		bound := r.Polygons[i].Bound
		lat := max(bound.Min.Lat()-place.LatDeg, place.LatDeg-bound.Max.Lat(), 0)
		lon := math.Abs(math.Remainder(place.LonDeg-bound.Center().Lon(), 360)) - (bound.Max.Lon()-bound.Min.Lon())/2
		toMeridian := math.Asin(math.Cos(place.LatDeg*orbit.Degree)*math.Sin(min(max(lon, 0), 90)*orbit.Degree)) / orbit.Degree
		nearest = min(nearest, max(lat, toMeridian))
	}
	return nearest
}
