package workload

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// demandStep is how finely the mission centre follows a ground track: about 70 km.
const demandStep = 10 * time.Second

// Planes is the mission centre's work for the orbital period that starts at a
// time: it predicts each plane's sunlight and tasks, and runs Algorithm 1. It
// may be called while another goroutine calls Until.
func (g *Generator) Planes(at time.Duration) []phoenix.Plane {
	c, end := g.c, at+g.c.Period()
	planes := make([]phoenix.Plane, len(c.Planes))
	for i, members := range c.Planes {
		planes[i] = phoenix.Plane{First: phoenix.Node(members[0]), Size: len(members), East: -1, West: -1}
		for _, id := range members {
			for _, span := range c.Sunlight(id, at, end) {
				planes[i].Sunlit += span.End - span.Start
			}
		}
	}
	joinPlanes(planes, c.Scenario.Shells)

	for i := range g.cameras {
		camera := &g.cameras[i]
		shots := max(demandStep/camera.workload.Interval, 1) // that one look stands for
		for t := camera.shotFrom(at); t < end; {
			inside, wait := camera.look(c, t)
			if inside {
				planes[c.Nodes[camera.satellite].Plane].Demand += shots * camera.workload.Compute
			}
			step := shots * camera.workload.Interval
			t += max(wait/step, 1) * step
		}
	}
	phoenix.AssignOrbits(planes)
	return planes
}

func joinPlanes(planes []phoenix.Plane, shells []scenario.Shell) {
	first := 0
	for _, shell := range shells {
		last := first + len(shell.Planes) - 1
		if shell.Links != scenario.LinksNone {
			for i := first; i < last; i++ {
				planes[i].East, planes[i+1].West = i+1, i
			}
			if shell.Closed && last > first {
				planes[last].East, planes[first].West = first, last
			}
		}
		first = last + 1
	}
}
