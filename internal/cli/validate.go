package cli

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/sim/capacity"
	"github.com/phoenix-testbed/testbed/internal/units"
)

func newValidateCommand() *cobra.Command {
	var (
		flags           scenarioFlags
		asJSON, leftOut bool
	)
	command := &cobra.Command{
		Use:     "validate SCENARIO",
		Short:   "Check a scenario and the files that it names",
		Long:    "Check a scenario and the files that it names, and say what it holds. It needs no root.",
		Example: "  testbed validate oneweb-winter --set links.isl.rate=500Mbps",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			loaded, err := flags.load(args[0])
			if err != nil {
				return err
			}
			if err := action.CheckEmulation(loaded); err != nil {
				return usage(err)
			}
			constellation, err := topology.New(loaded)
			if err != nil {
				return usage(err)
			}
			overloads, err := capacity.Check(command.Context(), loaded, loaded.Scheduler)
			if err != nil {
				return err
			}
			found := slices.Concat(constellation.Warnings, overloads)
			printWarnings(command.ErrOrStderr(), found...)
			summary := summariseScenario(loaded, len(constellation.Nodes))
			summary.Warnings = append(summary.Warnings, found...)
			if asJSON {
				return printJSON(command.OutOrStdout(), summary)
			}
			describeScenario(command.OutOrStdout(), loaded)
			if leftOut {
				return describeLeftOut(command.OutOrStdout(), summary.LeftOut)
			}
			return nil
		},
	}
	flags.add(command)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	command.Flags().BoolVar(&leftOut, "left-out", false, "list each satellite of a file that was left out, and why")
	return command
}

type scenarioSummary struct {
	Name       string             `json:"name"`
	Start      time.Time          `json:"start"`
	DurationS  float64            `json:"duration_s"`
	Nodes      int                `json:"nodes"`
	Satellites int                `json:"satellites"`
	Stations   int                `json:"stations"`
	Shells     []shellSummary     `json:"shells"`
	LeftOut    []scenario.LeftOut `json:"left_out"`
	Warnings   []string           `json:"warnings"`
}

type shellSummary struct {
	Planes []int  `json:"planes"` // the satellites in each
	Links  string `json:"links"`
	Closed bool   `json:"closed"`
}

func summariseScenario(s *scenario.Scenario, nodes int) scenarioSummary {
	summary := scenarioSummary{
		Name: s.Name, Start: s.Start, DurationS: s.Duration.Seconds(),
		Nodes: nodes, Satellites: s.Satellites(), Stations: len(s.Ground.Sites),
		LeftOut: []scenario.LeftOut{}, Warnings: append([]string{}, s.Warnings...),
	}
	for _, shell := range s.Shells {
		sizes := make([]int, len(shell.Planes))
		for i, plane := range shell.Planes {
			sizes[i] = len(plane)
		}
		summary.Shells = append(summary.Shells, shellSummary{Planes: sizes, Links: shell.Links, Closed: shell.Closed})
		if shell.Catalog != nil {
			summary.LeftOut = append(summary.LeftOut, shell.Catalog.LeftOut...)
		}
	}
	return summary
}

func describeScenario(w io.Writer, s *scenario.Scenario) {
	line := func(label, format string, args ...any) {
		fmt.Fprintf(w, "  %-10s %s\n", label, fmt.Sprintf(format, args...))
	}
	fmt.Fprintf(w, "%s is valid: %d satellites, %d stations\n", s.Name, s.Satellites(), len(s.Ground.Sites))
	line("time", "%s from %s, in slots of %s, after a warmup of %s",
		units.Duration(s.Duration), s.Start.Format(time.RFC3339), units.Duration(s.Slot), units.Duration(s.Warmup))
	for _, shell := range s.Shells {
		if source := shell.Catalog; source != nil && source.Part == 0 {
			line("file", "%s: %d element sets, %d selected, %d of those left out", filepath.Base(source.File), source.Read, source.Selected, len(source.LeftOut))
		}
		line("shell", "%s", describeShell(shell))
	}
	line("links", "ISL %s, GSL %s, routing %s", s.Links.ISL.Rate, s.Links.GSL.Rate, s.Routing)
	if s.PayloadScale != 1 || s.Dilation != 1 {
		line("scaling", "sizes and rates times %g, time dilated by %g", s.PayloadScale, s.Dilation)
	}
	line("scheduler", "%s", s.Scheduler)
	for _, load := range s.Workloads {
		line("workload", "%s: %s every %s, processed in %s, due in %s",
			load.Name, load.Size, units.Duration(load.Interval), units.Duration(load.Compute), units.Duration(load.Deadline))
	}
	if len(s.Events) > 0 {
		line("events", "%d", len(s.Events))
	}
}

func describeShell(shell scenario.Shell) string {
	var sizes, altitudes, inclinations []float64
	for _, plane := range shell.Planes {
		sizes = append(sizes, float64(len(plane)))
		for _, satellite := range plane {
			altitudes = append(altitudes, satellite.Elements.AltitudeKm())
			inclinations = append(inclinations, satellite.Elements.InclinationDeg)
		}
	}
	spread := func(format string, values []float64) string {
		ends := []string{fmt.Sprintf(format, slices.Min(values)), fmt.Sprintf(format, slices.Max(values))}
		return strings.Join(slices.Compact(ends), " to ")
	}
	planes, links := fmt.Sprintf("%d planes of %s", len(sizes), spread("%.0f", sizes)), "links: "+shell.Links
	if shell.Links != scenario.LinksGrid && shell.Walker == nil {
		planes = fmt.Sprintf("%d groups", len(sizes))
	} else if shell.Links == scenario.LinksGrid && !shell.Closed {
		links += " with a seam"
	}
	return fmt.Sprintf("%d satellites in %s, at %s km and %s°; %s", len(altitudes), planes, spread("%.0f", altitudes), spread("%.1f", inclinations), links)
}

func describeLeftOut(w io.Writer, all []scenario.LeftOut) error {
	table := newTable(w)
	fmt.Fprintln(table, "\nNUMBER\tNAME\tLEFT OUT AS\tWHY")
	for _, left := range all {
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\n", left.CatalogID, left.Name, left.Reason, left.Detail)
	}
	return table.Flush()
}
