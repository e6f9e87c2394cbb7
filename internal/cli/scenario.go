package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/action"
	"github.com/phoenix-testbed/testbed/internal/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/topology"
)

// scenarioFlags are the flags of every command that reads a scenario.
type scenarioFlags struct {
	command  *cobra.Command
	sets     []string
	duration string
}

// add gives the command --set and --duration.
func (f *scenarioFlags) add(command *cobra.Command) {
	f.command = command
	command.Flags().StringArrayVar(&f.sets, "set", nil, "change a scenario key, as `key=value` (repeatable)")
	command.Flags().StringVar(&f.duration, "duration", "", "scenario `time` to run, such as 90s or 4h")
}

// settings returns the flags as key=value pairs, followed by more.
func (f *scenarioFlags) settings(more ...string) []string {
	sets := slices.Clone(f.sets)
	if f.command.Flags().Changed("duration") {
		sets = append(sets, "duration="+f.duration)
	}
	return append(sets, more...)
}

// load reads a scenario file or a shipped scenario, and prints its warnings.
func (f *scenarioFlags) load(arg string) (*scenario.Scenario, error) {
	loaded, err := f.loadQuietly(arg)
	if err != nil {
		return nil, err
	}
	printWarnings(f.command.ErrOrStderr(), loaded.Warnings)
	return loaded, nil
}

// loadQuietly is load with more key=value settings and no warnings printed.
func (f *scenarioFlags) loadQuietly(arg string, more ...string) (*scenario.Scenario, error) {
	loaded, err := scenario.Load(arg, f.settings(more...))
	if err == nil {
		err = checkPolicyAndEvents(loaded)
	}
	if err != nil {
		return nil, usage(err)
	}
	return loaded, nil
}

// checkPolicyAndEvents checks what package scenario cannot know: the policies
// in this program, and the actions, which need the constellation.
func checkPolicyAndEvents(s *scenario.Scenario) error {
	var problems []scenario.Problem
	if known := append(policy.Names(), policy.External); slices.Contains(known, strings.ToLower(s.Scheduler)) && !slices.Contains(known, s.Scheduler) {
		s.Scheduler = strings.ToLower(s.Scheduler)
	} else if !slices.Contains(known, s.Scheduler) {
		problems = append(problems, scenario.Problem{
			Place: s.SchedulerPlace, Key: "scheduler",
			Cause: fmt.Sprintf("%s is not known; %s", textfile.Excerpt(s.Scheduler), textfile.Suggest(s.Scheduler, known)),
		})
	}
	if len(s.Events) > 0 {
		constellation, err := topology.New(s)
		if err != nil {
			return err
		}
		for _, event := range s.Events {
			if _, err := action.Decode(event, constellation); err != nil {
				problems = append(problems, scenario.Problem{Cause: err.Error()})
			}
		}
	}
	if len(problems) > 0 {
		return &scenario.Error{Problems: problems}
	}
	return nil
}

func printWarnings(w io.Writer, warnings []string) {
	for _, warning := range warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
}
