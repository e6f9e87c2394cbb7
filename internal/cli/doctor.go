//go:build linux

package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/host/doctor"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

func newDoctorCommand() *cobra.Command {
	var (
		flags   scenarioFlags
		runtime string
		asJSON  bool
	)
	command := &cobra.Command{
		Use:   "doctor [SCENARIO]",
		Short: "Check that this host can run a scenario, and print each fix",
		Long: `Check privileges, kernel features, memory and host limits, and print the fix
for each that falls short. Without a scenario it checks for a handful of nodes.
It changes no setting. The exit code is 1 if "testbed up" would refuse to start.`,
		Example: "  sudo testbed doctor oneweb-winter\n  testbed doctor my.yaml --runtime native --json",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if !slices.Contains([]string{container.Auto, container.Docker, container.Native}, runtime) {
				return usage(fmt.Errorf("--runtime: there is no runtime %q; write auto, docker or native", runtime))
			}
			if len(args) == 0 && len(flags.settings()) > 0 {
				return usage(errors.New("--set and --duration change a scenario; name one"))
			}
			// The error is dropped, because the checks report a missing user namespace with its fix.
			if code, done, _ := container.EnterUserNamespace(); done {
				return exitWith(code, nil)
			}
			plan := doctor.Plan{Runtime: runtime, Nodes: 10, Links: 20}
			if len(args) == 1 {
				loaded, err := flags.load(args[0])
				if err != nil {
					return err
				}
				constellation, err := topology.New(loaded)
				if err != nil {
					return usage(err)
				}
				plan.Scenario, plan.Nodes = loaded, len(constellation.Nodes)
				plan.Links = len(constellation.Snapshot(0, topology.Conditions{}).Links)
			}
			report, _ := doctor.Check(command.Context(), plan)
			show := printFindings
			if asJSON {
				show = printJSON
			}
			if err := show(command.OutOrStdout(), report); err != nil {
				return err
			}
			if report.Err() != nil {
				return errors.New("this host is not ready; apply the fixes above")
			}
			return nil
		},
	}
	flags.add(command)
	command.Flags().StringVar(&runtime, "runtime", container.Auto, "check for this `runtime`: auto, docker or native")
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func printFindings(w io.Writer, report doctor.Report) error {
	table := newTable(w)
	for _, finding := range report {
		fmt.Fprintf(table, "%s\t%s\t%s\n", finding.Level, finding.Check, finding.Detail)
		if finding.Fix != "" {
			fmt.Fprintf(table, "\t\tfix: %s\n", finding.Fix)
		}
	}
	return table.Flush()
}
