package cli

import (
	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/run/action"
)

func init() {
	commands = append(commands, newAgentCommand, newDoctorCommand, newDownCommand, newSwarmImageCommand, newSwarmWorkerCommand, newUpCommand)
	for _, spec := range action.Specs() {
		commands = append(commands, func() *cobra.Command { return newActionCommand(spec) })
	}
}
