package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/scenario/importers"
	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

func newImportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import",
		Short: "Convert another emulator's configuration into a scenario",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usage(errors.New("name the emulator: testbed import starrynet config.json"))
		},
	}
	command.AddCommand(newImportStarryNetCommand())
	return command
}

func newImportStarryNetCommand() *cobra.Command {
	var positions []string
	command := &cobra.Command{
		Use:     "starrynet CONFIG",
		Short:   "Print a scenario for a StarryNet config.json",
		Example: "  testbed import starrynet config.json --station 50.11,8.68 --station 46.64,14.31 > starlink.yaml",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			stations, err := parseStations(positions)
			if err != nil {
				return usage(err)
			}
			file, err := textfile.Read(args[0], units.MB)
			if err != nil {
				return usage(err)
			}
			imported, err := importers.StarryNet(file, stations)
			if err != nil {
				return usage(err)
			}
			for _, note := range imported.Notes {
				fmt.Fprintln(command.ErrOrStderr(), "note:", note)
			}
			_, err = io.WriteString(command.OutOrStdout(), imported.YAML)
			return err
		},
	}
	command.Flags().StringArrayVar(&positions, "station", nil, "a ground station at `LAT,LON`, from the script's GS_lat_long (repeatable)")
	return command
}

func parseStations(positions []string) ([]importers.Station, error) {
	stations := make([]importers.Station, len(positions))
	for i, position := range positions {
		parts := strings.Split(strings.Trim(position, "[] "), ",")
		if len(parts) != 2 {
			return nil, fmt.Errorf("--station %s: write it as LAT,LON with decimal points, such as 50.11,8.68", position)
		}
		var latErr, lonErr error
		stations[i].LatDeg, latErr = sites.ParseLatitude(parts[0])
		stations[i].LonDeg, lonErr = sites.ParseLongitude(parts[1])
		if err := errors.Join(latErr, lonErr); err != nil {
			return nil, fmt.Errorf("--station %s: %w", position, err)
		}
	}
	return stations, nil
}
