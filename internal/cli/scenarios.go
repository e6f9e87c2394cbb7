package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/scenario"
)

func newScenariosCommand() *cobra.Command {
	return &cobra.Command{
		Use:       "scenarios [NAME]",
		Short:     "List the shipped scenarios, or print one",
		Example:   "  testbed scenarios oneweb-winter > mine.yaml",
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: scenario.Shipped(),
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) == 1 {
				text, err := scenario.ShippedText(args[0])
				if err != nil {
					return usage(err)
				}
				_, err = command.OutOrStdout().Write(text)
				return err
			}
			table := newTable(command.OutOrStdout())
			for _, name := range scenario.Shipped() {
				text, err := scenario.ShippedText(name)
				if err != nil {
					return err
				}
				firstLine, _, _ := strings.Cut(string(text), "\n")
				fmt.Fprintf(table, "%s\t%s\n", name, strings.TrimPrefix(firstLine, "# "))
			}
			return table.Flush()
		},
	}
}

func newSchemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "schema",
		Short:   "Print the JSON Schema of a scenario file, for editors",
		Example: "  testbed schema > scenario.schema.json",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			_, err := command.OutOrStdout().Write(scenario.Schema())
			return err
		},
	}
}
