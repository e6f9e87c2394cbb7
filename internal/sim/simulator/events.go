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
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// event is what a scenario's event does at one time, resolved ahead of the run.
type event struct {
	at     time.Duration
	log    *record.Event
	change *topology.Change
	job    *job
	stop   bool
}

// readEvents returns the events in order of time, and warns of those that need real nodes.
func readEvents(c *topology.Constellation) (events []event, warnings []string, err error) {
	nextID := record.FirstInjectedID
	injected := &scenario.Workload{Name: "inject", ResultSize: units.KB}
	for _, entry := range c.Scenario.Events {
		request, err := action.Decode(entry, c)
		if err != nil {
			return nil, nil, err
		}
		warn := func(text string) { warnings = append(warnings, entry.Place+": "+text) }
		logged := event{at: entry.At, log: &record.Event{At: record.At(entry.At), Action: entry.Action, Origin: "scenario", Args: entry.Args}}
		var jobs []event

		switch request := request.(type) {
		case action.Disturbance:
			change, err := request.Change(c, entry.At)
			if err != nil {
				return nil, nil, fmt.Errorf("%s: %w", entry.Place, err)
			}
			if change.Override.Loss != nil || change.Override.Jitter != nil {
				warn("a simulation has no packets, so loss and jitter have no effect")
			}
			applied := action.Applied{TimeS: entry.At.Seconds()}
			for _, id := range change.Nodes {
				applied.Nodes = append(applied.Nodes, c.Nodes[id].Name)
			}
			logged.change = &change
			logged.log.Result, _ = json.Marshal(applied) // numbers and strings always encode
		case *action.Inject:
			tasks, err := request.Tasks(c)
			if err != nil {
				return nil, nil, fmt.Errorf("%s: %w", entry.Place, err)
			}
			if len(request.Command) > 0 {
				warn("a simulation does not run the command; the task takes its compute time")
			}
			logged.log.Result, _ = json.Marshal(action.Accepted{ID: nextID, Count: len(tasks)})
			for _, task := range tasks {
				at := entry.At + task.After
				jobs = append(jobs, event{at: at, job: &job{
					task: phoenix.Task{
						ID: nextID, Source: phoenix.Node(task.From), SizeBytes: int64(task.Size),
						Created: at, Compute: task.Compute, Deadline: at + task.Deadline,
					},
					workload: injected, to: task.To, forced: task.To != topology.None,
				}})
				nextID++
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
	case e.job != nil:
		if e.job.forced && !s.c.IsSatellite(e.job.to) && s.network.snapshot.At != s.now {
			s.chooseRoutesOn(s.c.Snapshot(s.now, s.conditions), false) // GSLs change too often for an older one
		}
		fresh := *e.job
		s.create(&fresh)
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
