package simulator

import (
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/topology"
)

// event is a disturbance or an injected task, resolved ahead of the run.
type event struct {
	at      time.Duration
	log     *record.Event
	changes []topology.Change
	job     *job
}

func readEvents(c *topology.Constellation) (events []event, warnings []string, err error) {
	for _, entry := range c.Scenario.Events {
		warnings = append(warnings, fmt.Sprintf("%s: a simulation leaves out the action %s", entry.Place, entry.Action))
	}
	return nil, warnings, nil
}

func (s *simulation) apply(e event) {
	if e.log != nil {
		s.check(s.out.Event(*e.log))
	}
	if e.job != nil {
		s.create(e.job)
	}
	if len(e.changes) > 0 {
		s.disturb(e.changes)
	}
}

// disturb changes the conditions. What a failed satellite held is lost to it.
func (s *simulation) disturb(changes []topology.Change) {
	for _, change := range changes {
		s.conditions = s.conditions.Apply(change)
	}
	s.brief()
	var lost []*job
	for i := range s.satellites {
		if sat := &s.satellites[i]; s.conditions.Failed(sat.id) {
			lost = append(lost, s.drain(sat)...)
		}
	}
	s.refreshRoutes(true)
	for _, j := range lost {
		holder := j.to
		if holder == topology.None {
			holder = topology.NodeID(j.task.Source)
		}
		s.retry(j, s.c.Nodes[holder].Name+" failed")
	}
}
