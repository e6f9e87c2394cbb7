//go:build linux

package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/host/swarm"
)

func newSwarmImageCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "swarm-image",
		Short:   "Write this binary's image, for `docker load` on the other hosts of a Swarm",
		Example: "  testbed swarm-image | ssh host2 docker load",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			out := command.OutOrStdout()
			if isTerminal(out) {
				return usage(errors.New("the image is a tar archive; send it to a file or a pipe"))
			}
			return swarm.SaveImage(command.Context(), out)
		},
	}
}

func newSwarmWorkerCommand() *cobra.Command {
	return &cobra.Command{
		Use:    swarm.WorkerCommand,
		Short:  "Run one host's share of a run; `up --swarm` starts it",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE:   func(command *cobra.Command, _ []string) error { return swarm.Work(command.Context()) },
	}
}
