package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/scenario"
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
	if err == nil {
		printWarnings(f.command.ErrOrStderr(), loaded.Warnings...)
	}
	return loaded, err
}

// loadQuietly is load with no warnings printed.
func (f *scenarioFlags) loadQuietly(arg string) (*scenario.Scenario, error) {
	loaded, err := action.LoadScenario(arg, f.settings())
	return loaded, usage(err)
}
