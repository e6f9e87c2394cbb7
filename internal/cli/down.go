//go:build linux

package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/run/api"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

func newDownCommand() *cobra.Command {
	var (
		name string
		all  bool
	)
	command := &cobra.Command{
		Use:   "down",
		Short: "Stop a run, write its results and remove all that it made",
		Long:  "Stop a run, write its results and remove all that it made.\nIt needs no scenario, and also cleans up after a run that was killed.",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			runs, err := runsToStop(name, all)
			if err != nil {
				return err
			}
			if len(runs) == 0 {
				fmt.Fprintln(command.ErrOrStderr(), statedir.ErrNone)
			}
			var errs []error
			for _, run := range runs {
				dir, err := api.Down(command.Context(), run)
				if results.IsFolder(dir) {
					// A summary that cannot be read does not make the clean-up a failure.
					if err := printSummary(command.OutOrStdout(), dir); err != nil {
						printWarnings(command.ErrOrStderr(), err.Error())
					}
				}
				errs = append(errs, err)
			}
			return errors.Join(errs...)
		},
	}
	addNameFlag(command, &name)
	command.Flags().BoolVar(&all, "all", false, "every run of this user")
	command.MarkFlagsMutuallyExclusive("name", "all")
	return command
}

// runsToStop finds the runs. Without a name it is no error that there is none,
// since a run may have reached its end just before.
func runsToStop(name string, all bool) ([]*statedir.Dir, error) {
	if all {
		return statedir.List()
	}
	run, err := statedir.Find(name)
	if name == "" && errors.Is(err, statedir.ErrNone) {
		return nil, nil
	}
	return []*statedir.Dir{run}, err
}

func printSummary(w io.Writer, dir string) error {
	summary, err := results.ReadSummary(dir)
	if err != nil {
		return err
	}
	if err := results.Describe(w, summary); err != nil {
		return err
	}
	_, err = fmt.Fprintln(w, "Results are in", dir)
	return err
}
