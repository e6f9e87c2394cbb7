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
		for _, event := range s.Events {
			request, err := Decode(event, constellation)
			if err != nil {
				problems = append(problems, scenario.Problem{Cause: err.Error()})
			}
			s.Warnings = append(s.Warnings, cutShort(event, request, constellation)...)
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
	for _, event := range s.Events {
		if err := checkEventEmulation(event, s); err != nil {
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

// Decode reads a scenario's event, and checks it as far as a simulation needs.
// Its paths start from the scenario's folder.
func Decode(event scenario.Event, c *topology.Constellation) (request Request, err error) {
	spec, err := Find(event.Action)
	if err == nil {
		request, err = spec.Parse(event.Args)
	}
	if err == nil {
		Anchor(request, c.Scenario.Dir)
		err = spec.checkModel(request, c)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", event.Place, err)
	}
	return request, nil
}

// checkEventEmulation refuses an event that Decode takes, but an emulated run could not carry out.
func checkEventEmulation(event scenario.Event, s *scenario.Scenario) error {
	spec, err := Find(event.Action)
	if err != nil {
		return err
	}
	request, err := spec.Parse(event.Args)
	if err != nil {
		return err
	}
	return spec.checkEmulation(request, s)
}

// cutShort says what part of a decoded event the run is too short for.
func cutShort(event scenario.Event, request Request, c *topology.Constellation) []string {
	inject, ok := request.(*Inject)
	if !ok || event.At >= c.Scenario.Duration { // the scenario has warned of that
		return nil
	}
	tasks, _ := inject.Tasks(c, event.At) // Decode has said if there are none
	beyond := slices.IndexFunc(tasks, func(task record.Request) bool { return task.Created >= c.Scenario.Duration })
	if beyond < 0 {
		return nil
	}
	return []string{fmt.Sprintf("%s: the run ends at %s, so %d of the trace's %d tasks will not be created; give it a longer duration",
		event.Place, c.Scenario.Duration, len(tasks)-beyond, len(tasks))}
}
