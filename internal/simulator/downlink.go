package simulator

import (
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/topology"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// downlink is a satellite's queue for the ground. One payload at a time has the
// whole GSL, so it needs no flow.
type downlink struct {
	queue    []*job
	bytes    int64 // of queue
	current  *job
	transfer phoenix.Contact // of current
	wake     time.Duration   // nothing happens before then
}

func (d *downlink) push(j *job, now time.Duration) {
	if d.current == nil && len(d.queue) == 0 {
		d.wake = now
	}
	d.queue, d.bytes = append(d.queue, j), d.bytes+j.task.SizeBytes
}

func (d *downlink) drain() []*job {
	jobs := d.queue
	if d.current != nil {
		jobs = slices.Insert(jobs, 0, d.current)
	}
	*d = downlink{wake: phoenix.Never}
	return jobs
}

// sendDown runs a satellite's downlink up to a time.
func (s *simulation) sendDown(sat *satellite, until time.Duration) {
	d := &sat.downlink
	for d.wake <= until {
		at := d.wake
		if j := d.current; j != nil {
			j.transfer, d.current = record.At(at-d.transfer.From), nil
			s.finish(j, at)
		}
		d.wake = phoenix.Never
		if len(d.queue) == 0 {
			return
		}
		j := d.queue[0]
		transfer, ok := sat.contacts.Fit(at, j.task.SizeBytes)
		if !ok { // perhaps in the next forecast
			return
		}
		if transfer.From >= until {
			d.wake = transfer.From
			return
		}
		d.queue[0], d.queue, d.bytes = nil, d.queue[1:], d.bytes-j.task.SizeBytes
		d.current, d.transfer, d.wake = j, transfer, transfer.To
		j.to, j.hops = topology.NodeID(transfer.Station), 1
	}
}

// reviewDownlink follows a new contact plan. A payload whose link is gone starts again.
func (s *simulation) reviewDownlink(sat *satellite) {
	d := &sat.downlink
	if d.current == nil {
		d.wake = s.now
		return
	}
	if link, ok := sat.contacts.Fit(s.now, 0); ok && link.From == s.now && link.Station == d.transfer.Station {
		if link.RateBps != d.transfer.RateBps {
			left := float64(d.transfer.To-s.now) * float64(d.transfer.RateBps) / float64(link.RateBps)
			d.transfer.To, d.transfer.RateBps = s.now+time.Duration(min(left, float64(phoenix.Never/2))), link.RateBps
			d.wake = d.transfer.To
		}
		return
	}
	j := d.current
	j.to, j.hops, j.retries = topology.None, 0, j.retries+1
	d.queue, d.bytes = slices.Insert(d.queue, 0, j), d.bytes+j.task.SizeBytes
	d.current, d.wake = nil, s.now
}
