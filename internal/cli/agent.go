//go:build linux

package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/node/device"
)

func newAgentCommand() *cobra.Command {
	var name string
	command := &cobra.Command{
		Use:   "agent --interface NAME",
		Short: "Make this device a satellite of the run at the other end of a cable",
		Long: `Run this on a device that is wired to the host. The scenario names the
satellite that it replaces, and the host's end of the cable:

  nodes:
    - {match: sat-0-0, device: enp3s0}

The agent waits for the run, takes the satellite's address, and exits when the
run ends. It leaves the interface as it found it.`,
		Example: "  sudo testbed agent --interface eth0",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if name == "" {
				return usage(errors.New("name the interface that is wired to the host, as in --interface eth0"))
			}
			cable, err := device.Find(name)
			if err != nil {
				return usage(err)
			}
			return cable.Run(command.Context(), command.ErrOrStderr())
		},
	}
	command.Flags().StringVar(&name, "interface", "", "this device's interface that is wired to the host")
	return command
}
