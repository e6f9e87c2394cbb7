package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/sim/capacity"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
)

func newSimulateCommand() *cobra.Command {
	var (
		flags  scenarioFlags
		out    string
		asJSON bool
	)
	command := &cobra.Command{
		Use:   "simulate SCENARIO",
		Short: "Run a scenario at the level of flows: no root, and much faster than real time",
		Example: "  testbed simulate paper-starlink\n" +
			"  testbed simulate oneweb-winter --duration 4h --set scheduler=phoenix-plus --out plus",
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			sc, err := flags.load(args[0])
			if err != nil {
				return err
			}
			sim, err := simulator.New(sc)
			if err != nil {
				return usage(err)
			}
			stderr := command.ErrOrStderr()
			overloads, err := capacity.Check(command.Context(), sc, sc.Scheduler)
			if err != nil {
				return err
			}
			printWarnings(stderr, slices.Concat(sim.Warnings, overloads)...)
			dir := cmp.Or(out, results.DefaultDir(sc.Slug(), time.Now()))
			if err := results.CheckFree(dir); err != nil {
				return usage(err)
			}

			var done atomic.Int64
			stop := showSimulated(stderr, &done, sim.Length())
			summary, err := sim.Run(command.Context(), dir, nil, func(now time.Duration) { done.Store(int64(now)) })
			stop()
			if err != nil {
				return err
			}
			if asJSON {
				err = printJSON(command.OutOrStdout(), summary)
				if summary.Tasks.TooShort {
					printWarnings(stderr, "too short to judge: "+summary.Caveat())
				}
			} else {
				err = results.Describe(command.OutOrStdout(), summary)
			}
			fmt.Fprintln(stderr, "Results are in", dir)
			if summary.State != results.Complete && command.Context().Err() != nil {
				return errors.New("interrupted; the results cover only the time simulated so far")
			}
			return err
		},
	}
	flags.add(command)
	command.Flags().StringVar(&out, "out", "", "new `folder` for the results (default runs/NAME-TIME)")
	command.Flags().BoolVar(&asJSON, "json", false, "print summary.json")
	return command
}

// showSimulated reports progress until stop is called: on a terminal in one
// line that it rewrites, and elsewhere in a line now and then.
func showSimulated(w io.Writer, done *atomic.Int64, total time.Duration) (stop func()) {
	interval, format, wipe := plainInterval, "%s\n", ""
	if isTerminal(w) {
		interval, format, wipe = 250*time.Millisecond, "\r%-70s", fmt.Sprintf("\r%70s\r", "")
	}
	began := time.Now()
	stopShowing := every(interval, func() {
		line := "Simulating"
		if simulated := time.Duration(done.Load()); simulated > 0 {
			speed := float64(simulated) / float64(time.Since(began))
			left := time.Duration(float64(total-simulated) / speed).Round(time.Second)
			line = fmt.Sprintf("Simulating: %.0f %%, at %.0f times real time, about %s left", 100*float64(simulated)/float64(total), speed, left)
		}
		fmt.Fprintf(w, format, line)
	})
	return func() {
		stopShowing()
		fmt.Fprint(w, wipe)
	}
}
