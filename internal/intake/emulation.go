package intake

import (
	"slices"

	"github.com/phoenix-testbed/testbed/internal/action"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// CheckEmulation refuses the links and events of a loaded scenario that a
// simulation takes, but the kernel would not. Its error is a *scenario.Error.
func CheckEmulation(s *scenario.Scenario) error {
	problems := slices.Clone(s.BeyondEmulation)
	for _, event := range s.Events {
		if err := action.CheckEmulation(event, s); err != nil {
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
