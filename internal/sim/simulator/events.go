package simulator

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// event is what a scenario's event does at one time, resolved ahead of the run.
type event struct {
	at     time.Duration
	log    *record.Event
	change *topology.Change
	task   *record.Request
	stop   bool
}

// readEvents returns the events in order of time, and warns of those that need real nodes.
func readEvents(c *topology.Constellation) (events []event, warnings []string, err error) {
	nextID := record.FirstInjectedID
	entries, errs := action.Events(c)
	if len(errs) > 0 {
		return nil, nil, errs[0]
	}
	for _, entry := range entries {
		warn := func(text string) { warnings = append(warnings, entry.Place+": "+text) }
		logged := event{at: entry.At, log: &record.Event{At: record.At(entry.At), Action: entry.Action, Origin: "scenario", Args: entry.Args}}
		var jobs []event

		switch request := entry.Request.(type) {
		case action.Disturbance:
			change, err := request.Change(c, entry.At)
			if err != nil {
				return nil, nil, fmt.Errorf("%s: %w", entry.Place, err)
			}
			if change.Override.Loss != nil || change.Override.Jitter != nil {
				warn("a simulation has no packets, so loss and jitter have no effect")
			}
			logged.change = &change
			logged.log.Result, _ = json.Marshal(action.Applied{TimeS: entry.At.Seconds(), Nodes: c.Names(change.Nodes)}) // numbers and strings always encode
		case *action.Inject:
			tasks, err := request.Tasks(c, entry.At)
			if err != nil {
				return nil, nil, fmt.Errorf("%s: %w", entry.Place, err)
			}
			if len(request.Command) > 0 {
				warn("a simulation does not run the command; the task takes its compute time")
			}
			logged.log.Result, _ = json.Marshal(action.Accepted{ID: nextID, Count: len(tasks)})
			for _, task := range tasks {
				task.ID, nextID = nextID, nextID+1
				jobs = append(jobs, event{at: task.Created, task: &task})
			}
		case *action.Stop:
			logged.stop = true
		default:
			warn(entry.Action + " needs real nodes, so a simulation leaves it out; use `testbed up`")
			continue
		}
		events = append(append(events, logged), jobs...)
	}
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	return events, warnings, nil
}

func (s *simulation) apply(e event) {
	if e.log != nil {
		s.check(s.out.Event(*e.log))
	}
	switch {
	case e.task != nil:
		s.create(*e.task)
	case e.change != nil:
		s.disturb(*e.change)
	case e.stop:
		s.end = s.now
	}
}

// disturb changes the conditions. What a failed satellite held is lost: as in
// the emulator, a source keeps no copy of a payload that has arrived.
func (s *simulation) disturb(change topology.Change) {
	s.conditions = s.conditions.Apply(change)
	s.brief()
	for i := range s.satellites {
		if sat := &s.satellites[i]; s.conditions.Failed(sat.id) {
			for _, j := range s.drain(sat) {
				s.fail(j, s.c.Nodes[sat.id].Name+" failed")
			}
		}
	}
	s.readLinks(true)
}
