//go:build linux

package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/emulator"
	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/output/web"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

func newUpCommand() *cobra.Command {
	var (
		flags   scenarioFlags
		options emulator.Options
		detach  bool
	)
	command := &cobra.Command{
		Use:     "up SCENARIO",
		Short:   "Run a scenario in containers, with real packets",
		Long:    "Run a scenario in containers, with real packets, write its results and clean up.\nSCENARIO is a file, or the name of a shipped scenario. Ctrl-C ends the run early and keeps the results.",
		Example: "  testbed up oneweb-winter --runtime native\n  testbed up small --detach --duration 1h",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			options.Scenario, options.Set = args[0], flags.settings()
			if err := checkUpFlags(&options); err != nil {
				return usage(err)
			}
			if detach && !isDetached() {
				return startDetached(command)
			}
			if !options.Swarm && !container.Privileged() {
				// Report a mistake in the scenario before any lack of privileges.
				if _, err := flags.loadQuietly(args[0]); err != nil {
					return err
				}
				if code, done, err := container.EnterUserNamespace(); done || err != nil {
					return exitWith(code, err)
				}
			}
			// A closed pipe on stdout must not cut the clean-up short.
			signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
			if detach {
				return upDetached(command, options)
			}
			return upInForeground(command, options)
		},
	}
	flags.add(command)
	command.Flags().StringVar(&options.Runtime, "runtime", "auto", "auto, docker or native")
	command.Flags().StringVar(&options.Out, "out", "", "a new `folder` for the results (default runs/<name>-<time>)")
	command.Flags().StringVar(&options.Name, "name", "", "the name of the run (default: the scenario's)")
	command.Flags().StringVar(&options.Web, "web", "127.0.0.1:0", "the loopback `address` of the map and the metrics, or off; port 0 is any free one")
	command.Flags().BoolVar(&options.Swarm, "swarm", false, "spread the run over the hosts of this Docker Swarm")
	command.Flags().BoolVar(&detach, "detach", false, "return once the network is ready, and leave it running")
	return command
}

func checkUpFlags(options *emulator.Options) error {
	if !slices.Contains([]string{"auto", "docker", "native"}, options.Runtime) {
		return fmt.Errorf("--runtime: %q is not auto, docker or native", options.Runtime)
	}
	if options.Web == "off" {
		options.Web = ""
	} else if _, err := web.ParseAddress(options.Web); err != nil {
		return fmt.Errorf("--web: %w", err)
	}
	return nil
}

func upInForeground(command *cobra.Command, options emulator.Options) error {
	screen := newDisplay(command.ErrOrStderr())
	options.Progress, options.Notice = screen.progress, screen.notice
	run, err := startRun(command.Context(), options)
	if err != nil {
		screen.close()
		return usageIfBadInput(err)
	}
	stop := every(screen.statusInterval(), func() {
		if status := statusOf(run); status.State == action.Running {
			screen.status(status.Line())
		}
	})
	err = run.Wait()
	stop()
	screen.close()
	return errors.Join(err, printSummary(command.OutOrStdout(), run.Results()))
}

// startRun brings a run up and says that it is ready.
func startRun(ctx context.Context, options emulator.Options) (*emulator.Run, error) {
	began := time.Now()
	run, err := emulator.Start(ctx, options)
	if err != nil {
		return nil, err
	}
	status := statusOf(run)
	options.Notice(fmt.Sprintf("%s is ready after %.1f s: %d nodes and %d links on the %s runtime",
		status.Name, time.Since(began).Seconds(), status.Nodes, status.Links, status.Runtime))
	if status.Web != "" {
		options.Notice("watch it at " + status.Web)
	}
	return run, nil
}

func statusOf(run *emulator.Run) (status action.StatusAnswer) {
	// Neither call can fail: a run answers status in any state, and with this type.
	answer, _ := run.Do(context.Background(), "status", nil)
	_ = json.Unmarshal(answer, &status)
	return status
}
