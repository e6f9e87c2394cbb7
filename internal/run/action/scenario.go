package action

import (
	"fmt"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// LoadScenario is scenario.Load, and also checks what that package cannot know: the
// policies in this program, and the events. Its error is a *scenario.Error.
func LoadScenario(pathOrName string, sets []string) (*scenario.Scenario, error) {
	loaded, err := scenario.Load(pathOrName, sets)
	if err == nil {
		err = checkPolicyAndEvents(loaded)
	}
	if err != nil {
		return nil, err
	}
	return loaded, nil
}

func checkPolicyAndEvents(s *scenario.Scenario) error {
	var problems []scenario.Problem
	known := append(policy.Names(), policy.External)
	if lower := strings.ToLower(s.Scheduler); !slices.Contains(known, s.Scheduler) && slices.Contains(known, lower) {
		s.Scheduler = lower
	}
	if !slices.Contains(known, s.Scheduler) {
		problems = append(problems, scenario.Problem{
			Place: s.SchedulerPlace, Key: "scheduler",
			Cause: fmt.Sprintf("%s is not known; %s", textfile.Excerpt(s.Scheduler), textfile.Suggest(s.Scheduler, known)),
		})
	}
	if len(s.Events) > 0 {
		constellation, err := topology.New(s)
		if err != nil {
			return &scenario.Error{Problems: append(problems, scenario.Problem{Cause: err.Error()})}
		}
		events, errs := Events(constellation)
		for _, err := range errs {
			problems = append(problems, scenario.Problem{Cause: err.Error()})
		}
		for _, event := range events {
			s.Warnings = append(s.Warnings, cutShort(event, constellation)...)
		}
	}
	if len(problems) > 0 {
		return &scenario.Error{Problems: problems}
	}
	return nil
}

// CheckEmulation refuses the links and events of a loaded scenario that a
// simulation takes, but the kernel would not. Its error is a *scenario.Error.
func CheckEmulation(s *scenario.Scenario) error {
	problems := slices.Clone(s.BeyondEmulation)
	for _, entry := range s.Events {
		event, _ := parseEvent(entry) // LoadScenario has said what is wrong
		if err := event.Spec.checkEmulation(event.Request, s); err != nil {
			problems = append(problems, scenario.Problem{Place: event.Place, Cause: err.Error()})
		}
	}
	if len(problems) == 0 {
		return nil
	}
	for i := range problems {
		problems[i].Cause += " (`testbed simulate` has no such limit)"
	}
	return &scenario.Error{Problems: problems}
}

// Event is an entry of a scenario's events, with its action and arguments.
type Event struct {
	scenario.Event
	Spec    Spec
	Request Request
}

// Events reads a scenario's events, and checks them as far as a simulation
// needs. Their paths start from the scenario's folder. Each that is wrong gives an error.
func Events(c *topology.Constellation) (events []Event, errs []error) {
	for _, entry := range c.Scenario.Events {
		event, err := parseEvent(entry)
		if err == nil {
			Anchor(event.Request, c.Scenario.Dir)
			err = event.Spec.checkModel(event.Request, c)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", entry.Place, err))
		}
		events = append(events, event)
	}
	return events, errs
}

func parseEvent(entry scenario.Event) (event Event, err error) {
	event.Event = entry
	if event.Spec, err = Find(entry.Action); err == nil {
		event.Request, err = event.Spec.Parse(entry.Args)
	}
	return event, err
}

// cutShort says what part of an event the run is too short for.
func cutShort(event Event, c *topology.Constellation) []string {
	inject, ok := event.Request.(*Inject)
	if !ok || event.At >= c.Scenario.Duration { // the scenario has warned of that
		return nil
	}
	tasks, _ := inject.Tasks(c, event.At) // Events has said if there are none
	beyond := slices.IndexFunc(tasks, func(task record.Request) bool { return task.Created >= c.Scenario.Duration })
	if beyond < 0 {
		return nil
	}
	return []string{fmt.Sprintf("%s: the run ends at %s, so %d of the trace's %d tasks will not be created; give it a longer duration",
		event.Place, c.Scenario.Duration, len(tasks)-beyond, len(tasks))}
}
