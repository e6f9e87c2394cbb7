// Package simulator runs a scenario at the level of flows, with the same
// policies and on-board model as the emulator's agents, and the transfer model
// that the emulator predicts with.
package simulator

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/forecast"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/workload"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// maxStep is the longest step: the paper's slot.
const maxStep = time.Second

// sink takes what a simulation produces. *results.Writer is one.
type sink interface {
	Task(record.Task) error
	Add(...record.Sample) error
	Event(record.Event) error
	BatteryInterval() time.Duration
}

// simulation is one run from a start to an end. It uses one goroutine, and
// never ranges over a map, so the same scenario gives the same bytes.
type simulation struct {
	c          *topology.Constellation
	out        sink
	now, end   time.Duration
	stepEnd    time.Duration
	slot       time.Duration
	err        error // the first from the sink or a policy
	conditions topology.Conditions
	events     []event // still to come
	generator  *workload.Generator

	satellites []satellite
	network    network
	ahead      *topology.Snapshot // at nextRoutes
	steady     bool               // no link but a GSL comes or goes until then
	gapEnd     time.Duration      // when a handover gap may end within this slot
	linksAt    time.Duration      // when the links were last read

	processing map[uint64]*job // the jobs in the satellites' queues and processors
	placed     []*satellite    // those with payloads for peers that may be able to start

	states   []phoenix.State // by satellite, its answer to queries
	statesAt []time.Duration // the one instant for which each of those holds
	answers  []phoenix.State
	view     phoenix.View
	askFunc  func([]phoenix.Node) []phoenix.State

	nextSlot, nextRoutes, nextForecast, nextPlanes, nextReport time.Duration
}

// newSimulation starts with the given joules in each battery; nil is full.
func newSimulation(c *topology.Constellation, start, end time.Duration, charges []float64, out sink) (*simulation, error) {
	s := &simulation{
		c: c, out: out, now: start, end: end, slot: c.Scenario.Slot,
		generator:  workload.NewAt(c, start),
		satellites: make([]satellite, c.Satellites),
		network:    newNetwork(c, start),
		processing: map[uint64]*job{},
		states:     make([]phoenix.State, c.Satellites),
		statesAt:   make([]time.Duration, c.Satellites),
		nextSlot:   start, nextRoutes: start, nextForecast: start, nextPlanes: start, nextReport: start,
	}
	s.askFunc = s.ask
	for id := range topology.NodeID(c.Satellites) {
		self := forecast.Self(c, id)
		chosen, err := policy.New(c.Scenario.Scheduler, self)
		if err != nil {
			return nil, err
		}
		charge := self.Power.Capacity
		if charges != nil {
			charge = phoenix.Joules(charges[id])
		}
		s.statesAt[id] = phoenix.Never
		s.satellites[id] = satellite{
			id: id, policy: chosen, downlink: downlink{wake: phoenix.Never},
			Satellite: onboard.New(onboard.Config{Self: self, Policy: chosen, Charge: charge, Start: start, Observer: s}),
		}
	}
	return s, nil
}

// run steps to the end, or until ctx ends, which is no error. It calls tick
// between steps.
func (s *simulation) run(ctx context.Context, tick func()) error {
	for s.now < s.end && s.err == nil && ctx.Err() == nil {
		s.step()
		tick()
	}
	s.reportUnfinished()
	return s.err
}

// due reports whether a periodic job's time has come, and if so sets its next.
func (s *simulation) due(next *time.Duration, period time.Duration) bool {
	if s.now < *next {
		return false
	}
	*next += period * (1 + (s.now-*next)/period)
	return true
}

func (s *simulation) step() {
	period := s.c.Period()
	if s.due(&s.nextForecast, period/2) {
		s.c.Forget(s.now - time.Minute)
		s.brief()
	}
	if s.due(&s.nextPlanes, period) {
		planes := s.generator.Planes(s.now)
		for i := range s.satellites {
			s.satellites[i].SetPlanes(planes)
		}
	}
	newSlot := s.due(&s.nextSlot, s.slot)
	if newSlot {
		s.gapEnd = s.now + s.c.HandoverGap(s.now, s.conditions)%s.slot
	}
	if newSlot || s.now == s.gapEnd {
		s.readLinks(false)
	}
	for ; len(s.events) > 0 && s.events[0].at <= s.now; s.events = s.events[1:] {
		s.apply(s.events[0])
	}
	if s.now == s.end { // stopped by an event
		return
	}
	if s.due(&s.nextReport, s.out.BatteryInterval()) {
		s.reportBatteries()
	}
	if newSlot {
		s.check(s.out.Add(record.Slot{At: s.now, Links: s.countLinks()}))
		for _, task := range s.generator.Until(s.now) {
			s.create(task)
		}
	}
	// Only now do peers learn of the payloads: like the agents, sources that
	// decide at the same instant do not see each other's choices.
	for _, source := range s.placed {
		s.sendWaiting(source, s.now)
	}
	s.placed = s.placed[:0]

	next := min(s.now+maxStep, s.nextSlot, s.end)
	if len(s.events) > 0 {
		next = min(next, s.events[0].at)
	}
	if s.gapEnd > s.now {
		next = min(next, s.gapEnd)
	}
	s.stepEnd = next
	for i := range s.satellites {
		if source := &s.satellites[i]; source.downlink.wake < next {
			s.sendDown(source, source.downlink.wake)
		}
	}
	for transfer, at := range s.network.flows.Advance(next) {
		s.arrive(transfer, at)
	}
	s.now = next
}

// brief gives every satellite a forecast that lasts a period beyond the next.
func (s *simulation) brief() {
	until := s.nextForecast + s.c.Period() + maxStep
	for i := range s.satellites {
		sat := &s.satellites[i]
		sat.Advance(s.now)
		forecast := forecast.Between(s.c, s.conditions, sat.id, s.now, until)
		sat.SetForecast(forecast)
		sat.contacts = forecast.Contacts
		if sat.downlink.current == nil {
			sat.downlink.wake = s.now
		}
	}
}

func (s *simulation) reportBatteries() {
	for i := range s.satellites {
		sat := &s.satellites[i]
		sat.Advance(s.now)
		battery := sat.Battery()
		battery.Node = s.c.Nodes[i].Name
		s.check(s.out.Add(battery))
	}
}

func (s *simulation) check(err error) {
	if s.err == nil && err != nil {
		s.err = err
	}
}
