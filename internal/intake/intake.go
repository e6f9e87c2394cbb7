// Package intake loads a scenario and checks what package scenario cannot know:
// the policies in this program, and the actions, which need the constellation.
package intake

import (
	"fmt"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/action"
	"github.com/phoenix-testbed/testbed/internal/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/topology"
)

// Load is scenario.Load with the scheduler and the events checked. Its error is a *scenario.Error.
func Load(pathOrName string, sets []string) (*scenario.Scenario, error) {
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
			request, err := action.Decode(event, constellation)
			if err != nil {
				problems = append(problems, scenario.Problem{Cause: err.Error()})
			}
			s.Warnings = append(s.Warnings, action.Warnings(event, request, constellation)...)
		}
	}
	if len(problems) > 0 {
		return &scenario.Error{Problems: problems}
	}
	return nil
}
