package capacity

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/workload"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

const (
	// parts is the number of equal times in which tasks are counted.
	parts = 16
	// maxLooks keeps the check to about a second, whatever the workloads.
	maxLooks = 3e6
	// slotsPerLook is how many slots a camera can sit out at the cost of one look.
	slotsPerLook = 20
)

// demand is a set of tasks, each of them taken to be as easy as the easiest.
type demand struct {
	name              string
	bits              float64
	compute, deadline time.Duration
	tasks             int
	made              [][parts]batch // by satellite
}

// batch is the tasks that one satellite makes in some time.
type batch struct {
	tasks       int
	first, last time.Duration
}

// then appends a later batch.
func (b batch) then(next batch) batch {
	switch {
	case b.tasks == 0:
		return next
	case next.tasks == 0:
		return b
	}
	return batch{b.tasks + next.tasks, b.first, next.last}
}

func newDemand(c *topology.Constellation, name string, workloads ...scenario.Workload) *demand {
	d := &demand{name: name, made: make([][parts]batch, c.Satellites)}
	for i, w := range workloads {
		if len(w.Command) > 0 {
			w.Compute = 0 // it takes as long as it takes
		}
		bits := 8 * float64(c.Scenario.ScaleSize(w.Size))
		if i == 0 {
			d.bits, d.compute = bits, w.Compute
		}
		d.bits, d.compute, d.deadline = min(d.bits, bits), min(d.compute, w.Compute), max(d.deadline, w.Deadline)
	}
	return d
}

func (d *demand) add(capture record.Request, part int) {
	d.tasks++
	made := &d.made[capture.Source][part]
	*made = made.then(batch{1, capture.Created, capture.Created})
}

// spanOf returns the time, from the start, whose tasks are looked at.
func spanOf(c *topology.Constellation) time.Duration {
	sc, looksPerS := c.Scenario, 0.0
	for _, w := range sc.Workloads {
		looksPerS += float64(c.Satellites) * (1/w.Interval.Seconds() + 1/sc.Slot.Seconds()/slotsPerLook)
	}
	affordableS := max(min(maxLooks/looksPerS, c.Period().Seconds()), 1)
	span := time.Duration(affordableS) * time.Second
	if span > time.Minute {
		span = span.Truncate(time.Minute)
	}
	return min(span, sc.Duration)
}

// demands returns the very tasks that a run makes in the span, by workload and all together.
func (b *bound) demands() (each []*demand, together *demand) {
	workloads := b.c.Scenario.Workloads
	byName := map[string]*demand{}
	for _, w := range workloads {
		byName[w.Name] = newDemand(b.c, "workload "+w.Name, w)
		each = append(each, byName[w.Name])
	}
	together = newDemand(b.c, "the sum of the workloads", workloads...)
	generator := workload.New(b.c)
	for part := range parts {
		for _, capture := range generator.Until(b.span*time.Duration(part+1)/parts - 1) {
			byName[capture.Workload].add(capture, part)
			together.add(capture, part)
		}
	}
	return each, together
}
