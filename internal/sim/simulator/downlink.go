package simulator

import (
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/tcp"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// downlink is a satellite's queue for the ground, which sends one payload at a time.
type downlink struct {
	queue   []*job
	bytes   int64 // of queue
	current *job
	flow    tcp.Flow      // of current
	wake    time.Duration // no payload starts before then
}

func (d *downlink) push(j *job, now time.Duration) {
	if d.current == nil && len(d.queue) == 0 {
		d.wake = now
	}
	d.queue, d.bytes = append(d.queue, j), d.bytes+j.task.SizeBytes
}

func (d *downlink) drain(flows *tcp.Network[*job]) []*job {
	jobs := d.queue
	if d.current != nil {
		flows.Cancel(d.flow)
		jobs = slices.Insert(jobs, 0, d.current)
	}
	*d = downlink{wake: phoenix.Never}
	return jobs
}

// sendDown starts an idle downlink's next payload at its first chance from a
// time on, if that falls within the step.
func (s *simulation) sendDown(sat *satellite, from time.Duration) {
	d := &sat.downlink
	d.wake = phoenix.Never
	if len(d.queue) == 0 {
		return
	}
	j := d.queue[0]
	contact, ok := sat.contacts.Fit(from, j.task.SizeBytes)
	if !ok { // perhaps in the next forecast
		return
	}
	if contact.From >= s.stepEnd {
		d.wake = contact.From
		return
	}
	d.queue[0], d.queue, d.bytes = nil, d.queue[1:], d.bytes-j.task.SizeBytes
	j.to = topology.NodeID(contact.Station)
	d.current, d.flow = j, s.network.send(j, contact.From, s.network.pass(sat.id, j.to))
}

// reviewDownlink gives the payload under way the state of its link. One whose contact is over starts again.
func (s *simulation) reviewDownlink(sat *satellite) {
	d := &sat.downlink
	j := d.current
	if contact, ok := sat.contacts.Fit(s.now, 0); ok && contact.From == s.now && topology.NodeID(contact.Station) == j.to {
		s.network.move(d.flow, j, s.network.pass(sat.id, j.to))
		return
	}
	s.network.flows.Cancel(d.flow)
	j.to, j.hops, j.retries = topology.None, 0, j.retries+1
	d.queue, d.bytes = slices.Insert(d.queue, 0, j), d.bytes+j.task.SizeBytes
	d.current, d.wake = nil, s.now
}
