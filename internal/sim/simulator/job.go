package simulator

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/tcp"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

const (
	// maxRetries is how often a task is placed anew after losing its peer.
	maxRetries = 2
	// maxStall is how long a flow to a peer waits for a route, as an agent does.
	maxStall = 10 * time.Second
)

type satellite struct {
	id topology.NodeID
	*onboard.Satellite
	policy   phoenix.Policy
	contacts phoenix.Contacts // of the forecast, from now on
	downlink downlink
	waiting  []*job // for one of the transfers to peers to end
	sending  int
}

// job is a task and what has happened to it. It is always in exactly one
// place: a source's queue, a flow, a downlink, or a processor's queue.
type job struct {
	task record.Request
	attempt
	to      topology.NodeID // None until it is known
	retries uint8
}

// inDownlink reports whether the job goes to whichever station its source passes.
func (j *job) inDownlink() bool { return j.decision == record.Ground && !j.task.Forced() }

// attempt is what happened since the job was last placed.
type attempt struct {
	decision     record.Decision
	transfer     record.Time
	stalledAt    record.Time // since when its flow has had no route
	computeStart record.Time
	back         time.Duration // what the result takes to reach the source
	hops         int32
	sunlit       bool
}

// create takes in a new task at its source.
func (s *simulation) create(task record.Request) {
	j := &job{task: task, to: topology.None}
	if task.Forced() {
		j.to = topology.NodeID(task.To)
	}
	if s.network.snapshot.Down(topology.NodeID(j.task.Source)) {
		s.fail(j, "its source was down")
		return
	}
	s.place(j)
}

// place decides on a job, and queues it accordingly.
func (s *simulation) place(j *job) {
	source := &s.satellites[j.task.Source]
	source.Advance(s.now)
	if !j.task.Forced() {
		s.view = source.View()
		s.view.Ask, s.view.DownlinkBytes, s.view.Sending = s.askFunc, source.downlink.bytes, source.sending+len(source.waiting)
		choice := source.policy.Place(&s.view, j.task.Task)
		switch {
		case choice == phoenix.Ground:
			j.decision, j.to = record.Ground, topology.None
			source.downlink.push(j, s.now)
			return
		case choice < 0 || int(choice) >= s.c.Satellites:
			s.fail(j, fmt.Sprintf("the policy chose node %d, which is no satellite", choice))
			return
		}
		j.to = topology.NodeID(choice)
	}
	if j.to == source.id {
		s.processing[j.task.ID], s.statesAt[source.id] = j, phoenix.Never
		j.decision = source.Enqueue(j.task.Task)
		return
	}
	j.decision = record.Ground
	if s.c.IsSatellite(j.to) {
		j.decision = record.Peer
	}
	source.waiting = append(source.waiting, j)
	s.placed = append(s.placed, source)
}

// ask answers the queries of the satellite whose view is current. They take no time.
func (s *simulation) ask(peers []phoenix.Node) []phoenix.State {
	s.answers = s.answers[:0]
	asker := topology.NodeID(s.view.Self.Node)
	for _, peer := range peers {
		if peer < 0 || int(peer) >= s.c.Satellites || !s.network.connected(asker, topology.NodeID(peer)) {
			continue
		}
		if s.statesAt[peer] != s.now {
			s.satellites[peer].Advance(s.now)
			s.states[peer], s.statesAt[peer] = s.satellites[peer].State(), s.now
		}
		s.answers = append(s.answers, s.states[peer])
	}
	return s.answers
}

// sendWaiting starts as many of a source's transfers as it may have.
func (s *simulation) sendWaiting(source *satellite, at time.Duration) {
	for source.sending < onboard.MaxTransfers && len(source.waiting) > 0 {
		j := source.waiting[0]
		source.waiting[0], source.waiting = nil, source.waiting[1:]
		source.sending++
		if !s.c.IsSatellite(j.to) && s.network.snapshot.At != s.linksAt {
			s.chooseRoutesOn(s.c.Snapshot(s.linksAt, s.conditions), false) // GSLs change too often for an older one
		}
		path := s.network.route(source.id, j.to)
		if s.network.send(j, at, path); path != nil && s.c.IsSatellite(j.to) {
			s.satellites[j.to].Expect(j.task.Task)
		}
	}
}

// arrive hands over a payload whose last byte is in.
func (s *simulation) arrive(t tcp.Transfer[*job], at time.Duration) {
	j := t.Payload
	j.transfer = record.At(at - t.Began)
	if s.c.IsSatellite(j.to) {
		// The result has a connection of its own: a handshake, and then one way.
		j.back = 3*t.Path.Delay + t.Path.Rate.TimeFor(units.Bytes(j.task.ResultBytes))
		s.processing[j.task.ID] = j
		s.satellites[j.to].Advance(at)
		s.satellites[j.to].Enqueue(j.task.Task)
	} else {
		s.finish(j, at)
	}
	source := &s.satellites[j.task.Source]
	if j.inDownlink() {
		source.downlink.current = nil
		s.sendDown(source, at+t.Path.Delay) // once the station's answer is back
		return
	}
	source.sending--
	s.sendWaiting(source, at)
}

// retryStalled gives up the flows that have long had no route, or all that have
// none. One to a destination that the user chose waits until its deadline.
func (s *simulation) retryStalled(all bool) {
	for _, j := range s.network.remove(func(t tcp.Transfer[*job]) bool {
		j := t.Payload
		switch {
		case t.Path != nil || j.inDownlink():
			return false
		case j.task.Forced():
			return s.now > j.task.Deadline || s.network.snapshot.Down(topology.NodeID(j.task.Source))
		}
		j.stalledAt = cmp.Or(j.stalledAt, record.At(s.now))
		return all || s.now-j.stalledAt.Value >= maxStall
	}) {
		source := &s.satellites[j.task.Source]
		source.sending--
		s.placed = append(s.placed, source)
		if s.c.IsSatellite(j.to) {
			s.satellites[j.to].Forget(j.task.ID)
		}
		s.retry(j, "no route to "+s.c.Nodes[j.to].Name)
	}
}

// retry places a job anew if its source can, and else fails it for the cause.
func (s *simulation) retry(j *job, cause string) {
	switch {
	case s.network.snapshot.Down(topology.NodeID(j.task.Source)):
		s.fail(j, s.c.Nodes[j.task.Source].Name+" failed")
	case j.task.Forced() || j.retries >= maxRetries:
		s.fail(j, cause)
	default:
		j.retries++
		j.attempt = attempt{}
		s.place(j)
	}
}

// drain empties a satellite, and returns the jobs that it held.
func (s *simulation) drain(sat *satellite) []*job {
	jobs := slices.Concat(sat.downlink.drain(s.network.flows), sat.waiting)
	sat.waiting = nil
	for _, task := range sat.Abort() {
		jobs = append(jobs, s.processing[task.ID])
		delete(s.processing, task.ID)
	}
	return jobs
}

// reportUnfinished reports the batteries, and every job that is still under way.
func (s *simulation) reportUnfinished() {
	s.reportBatteries()
	for i := range s.satellites {
		for _, j := range s.drain(&s.satellites[i]) {
			s.write(s.row(j))
		}
	}
	for _, j := range s.network.remove(func(tcp.Transfer[*job]) bool { return true }) {
		s.write(s.row(j))
	}
}

// Started implements onboard.Observer.
func (s *simulation) Started(task phoenix.Task, at time.Duration, sunlit bool) {
	j := s.processing[task.ID]
	j.computeStart, j.sunlit = record.At(at), sunlit
}

// Finished implements onboard.Observer.
func (s *simulation) Finished(task phoenix.Task, at time.Duration) {
	s.finish(s.processing[task.ID], at)
	delete(s.processing, task.ID)
}

func (s *simulation) finish(j *job, at time.Duration) {
	row := s.row(j)
	row.Finished = record.At(at)
	if j.computeStart.Known {
		row.Compute = record.At(at - j.computeStart.Value)
	}
	if j.decision == record.Peer && at+j.back <= s.end {
		row.Delivered = record.At(at + j.back)
	}
	s.write(row)
}

func (s *simulation) fail(j *job, cause string) {
	row := s.row(j)
	row.Status, row.Note = record.Failed, cause
	s.write(row)
}

func (s *simulation) row(j *job) record.Task {
	row := record.Task{
		ID: j.task.ID, Source: s.c.Nodes[j.task.Source].Name, Decision: j.decision,
		SizeBytes: j.task.SizeBytes, Hops: int(j.hops), Workload: j.task.Workload,
		Created: record.At(j.task.Created), Deadline: record.At(j.task.Deadline),
		Transfer: j.transfer, ComputeStart: j.computeStart, Sunlit: j.sunlit, Retries: int(j.retries),
	}
	if j.to != topology.None {
		row.Destination = s.c.Nodes[j.to].Name
	}
	return row
}

func (s *simulation) write(row record.Task) {
	row.Settle(s.now)
	s.check(s.out.Task(row))
}
