package cli

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/output/report"
)

func newReportCommand() *cobra.Command {
	var out string
	command := &cobra.Command{
		Use:   "report DIR...",
		Short: "Draw results as one offline page, with each figure as SVG and PDF",
		Long: `Draw results as one offline page, with each figure as SVG and PDF.

Each DIR is the results of one run, or a folder of them such as compare writes.
Runs that differ only in their scheduler share a figure. The path of the page
goes to stdout.`,
		Example: `  testbed report runs/oneweb-winter-20240101-120000
  testbed report runs/seasons runs/power --out paper`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(command *cobra.Command, dirs []string) error {
			if out == "" && len(dirs) == 1 {
				out = filepath.Join(dirs[0], "report")
			}
			made, err := report.Write(command.Context(), dirs, cmp.Or(out, "report"))
			if errors.As(err, new(report.InputError)) {
				return usage(err)
			}
			if err != nil {
				return err
			}
			for _, dir := range made.Doubtful {
				fmt.Fprintf(command.ErrOrStderr(), "warning: the run in %s is not faithful; the page says why\n", dir)
			}
			fmt.Fprintf(command.ErrOrStderr(), "runs: %d, figures: %d\n", made.Runs, made.Figures)
			_, err = fmt.Fprintln(command.OutOrStdout(), made.Page)
			return err
		},
	}
	command.Flags().StringVar(&out, "out", "", "folder for the report, or a page name ending in .html (default DIR/report, or ./report for several)")
	return command
}
