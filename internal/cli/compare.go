package cli

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/sim/compare"
)

type compareFlags struct {
	scenarioFlags
	policies, power, vary []string
	seasons, asJSON       bool
	jobs                  int
	out                   string
}

func newCompareCommand() *cobra.Command {
	var f compareFlags
	command := &cobra.Command{
		Use:   "compare SCENARIO",
		Short: "Simulate a scenario across policies, seasons, power levels or any key",
		Long: "Simulate a scenario with every combination of the values given, and print a table.\n" +
			"With nothing to vary, it compares all policies.",
		Example: "  testbed compare oneweb-winter --duration 4h\n" +
			"  testbed compare paper-starlink --policies phoenix,oec --seasons --out seasons\n" +
			"  testbed compare oneweb-winter --duration 2h --power 30,50,60 --vary links.isl.rate=100Mbps,1Gbps",
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	f.add(command)
	flags := command.Flags()
	flags.StringSliceVar(&f.policies, "policies", nil, "`names` of policies, or all")
	flags.BoolVar(&f.seasons, "seasons", false, "start at both equinoxes and both solstices of the scenario's year")
	flags.StringSliceVar(&f.power, "power", nil, "computing power levels in `watts`, such as 30,50,60")
	flags.StringArrayVar(&f.vary, "vary", nil, "values of any scenario key, as `key=a,b,c` (repeatable)")
	flags.IntVar(&f.jobs, "jobs", runtime.GOMAXPROCS(0), "simulations at a time")
	flags.StringVar(&f.out, "out", "", "new `folder`, which gets a results folder for each combination (default runs/NAME-compare-TIME)")
	flags.BoolVar(&f.asJSON, "json", false, "print the summaries as JSON")
	return command
}

func (f *compareFlags) run(command *cobra.Command, name string) error {
	if f.jobs < 1 {
		return usage(errors.New("--jobs must be at least 1"))
	}
	base, err := f.loadQuietly(name)
	if err != nil {
		return err
	}
	cells, err := f.cells(base)
	if err != nil {
		return usage(err)
	}
	comparison, err := compare.New(cells, func(sets []string) (*scenario.Scenario, error) { return scenario.Load(name, f.settings(sets...)) })
	if err != nil {
		return usage(err)
	}
	stderr := command.ErrOrStderr()
	printWarnings(stderr, comparison.Warnings...)
	dir := cmp.Or(f.out, results.DefaultDir(base.Slug()+"-compare", time.Now()))
	if err := results.CheckFree(dir); err != nil {
		return usage(err)
	}
	overloads, err := comparison.Overloads(command.Context())
	if err != nil {
		return err
	}
	printWarnings(stderr, overloads...)

	fmt.Fprintf(stderr, "Comparing %d combinations, %d at a time\n", len(cells), min(f.jobs, len(cells)))
	var done atomic.Int64
	stop := showSimulated(stderr, &done, comparison.Length)
	rows, err := comparison.Run(command.Context(), dir, f.jobs, &done)
	stop()
	if f.asJSON {
		err = errors.Join(err, printJSON(command.OutOrStdout(), rows))
		printWarnings(stderr, compare.Caveats(rows)...)
	} else {
		err = errors.Join(err, compare.WriteTable(command.OutOrStdout(), rows))
	}
	if len(rows) > 0 {
		fmt.Fprintf(stderr, "Results are in %s; `testbed report` draws them\n", dir)
	}
	if err == nil && len(rows) < len(cells) {
		err = fmt.Errorf("interrupted after %d of %d combinations", len(rows), len(cells))
	}
	return err
}

// cells varies the policy last, so that the rows to compare are next to each other.
func (f *compareFlags) cells(base *scenario.Scenario) ([]compare.Cell, error) {
	var axes []compare.Axis
	for _, text := range f.vary {
		axis, err := compare.ParseAxis(text)
		if err != nil {
			return nil, err
		}
		axes = append(axes, axis)
	}
	if f.seasons {
		axes = append(axes, compare.Seasons(base.Start))
	}
	given := f.command.Flags().Changed
	if given("power") {
		for i, level := range f.power {
			if _, err := strconv.ParseFloat(level, 64); err == nil {
				f.power[i] += "W"
			}
		}
		axes = append(axes, compare.NewAxis("power.compute", f.power))
	}
	if len(axes) == 0 && !given("policies") || slices.Equal(f.policies, []string{"all"}) {
		axes = append(axes, compare.NewAxis("scheduler", policy.Names()))
	} else if given("policies") {
		axes = append(axes, compare.NewAxis("scheduler", f.policies))
	}
	for _, set := range f.settings() {
		key, _, _ := strings.Cut(set, "=")
		if slices.ContainsFunc(axes, func(axis compare.Axis) bool { return axis.Name == strings.TrimSpace(key) }) {
			return nil, fmt.Errorf("%s is both set and varied; leave out the setting, or vary something else", key)
		}
	}
	return compare.Cells(axes)
}
