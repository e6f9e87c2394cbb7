package cli

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/version"
)

func newVersionCommand() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "version",
		Short: "Print the version of this build",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			build := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			if asJSON {
				return printJSON(command.OutOrStdout(), build)
			}
			_, err := fmt.Fprintf(command.OutOrStdout(), "testbed %s (%s, %s)\n", build.Version, build.Go, build.Platform)
			return err
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}
