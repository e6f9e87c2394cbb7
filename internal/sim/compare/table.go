package compare

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/phoenix-testbed/testbed/internal/output/results"
)

// WriteTable writes a row for each result, and below them the Caveats.
func WriteTable(w io.Writer, rows []Result) error {
	if len(rows) == 0 {
		return nil
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, setting := range rows[0].Run.Varied {
		fmt.Fprint(table, setting.Key+"\t")
	}
	fmt.Fprint(table, "mean peak DoD %\tmax DoD %\tmedian life (years)\ttasks\tmissed %\tpending %\tground %\tin sunlight %\tin eclipse %\tmedian completion\n")
	for _, row := range rows {
		for _, setting := range row.Run.Varied {
			fmt.Fprint(table, setting.Value+"\t")
		}
		life, missed, completion := "-", "-", "-"
		if row.Life.MedianYears != nil && row.CoversOrbit() {
			life = fmt.Sprintf("%.2f", *row.Life.MedianYears)
		}
		if row.Tasks.Created > 0 {
			missed = row.Tasks.Missed()
		}
		if row.Completion != nil {
			completion = results.FormatSeconds(row.Completion.MedianS)
			// The median covers only the tasks that finished.
			if finishedPct := 100 * float64(row.Completion.Count) / float64(row.Tasks.Created); finishedPct < 90 {
				completion += fmt.Sprintf(" (%.0f %% finished)", finishedPct)
			}
		}
		fmt.Fprintf(table, "%.1f\t%.1f\t%s\t%d\t%s\t%.1f\t%.1f\t%.1f\t%.1f\t%s\n", row.DoD.MeanPeakPct, row.DoD.MaxPct, life, row.Tasks.Created,
			missed, row.Tasks.PendingPct, row.Processed.Ground.Pct, row.Processed.Sunlit.Pct, row.Processed.Eclipse.Pct, completion)
	}
	if caveats := Caveats(rows); len(caveats) > 0 {
		fmt.Fprintf(table, "\n%s\n", strings.Join(caveats, "\n"))
	}
	return table.Flush()
}

// Caveats says what the runs were too short to show, and which duration would show it.
func Caveats(rows []Result) []string {
	var (
		tooShort                     int
		pendingPct, enoughS, periodS float64
	)
	for _, row := range rows {
		if row.Tasks.TooShort {
			tooShort++
			pendingPct, enoughS = max(pendingPct, row.Tasks.PendingPct), max(enoughS, row.Tasks.EnoughDurationS)
		}
		if !row.CoversOrbit() {
			periodS = max(periodS, row.Scenario.PeriodS)
		}
	}
	var caveats []string
	if tooShort > 0 {
		caveats = append(caveats, fmt.Sprintf("Too short to judge deadlines: in %d of %d rows, up to %.0f %% of the tasks are still pending, and any of them may miss. Use %s.",
			tooShort, len(rows), pendingPct, results.DurationFlag(enoughS)))
	}
	if periodS > 0 {
		caveats = append(caveats, fmt.Sprintf("Too short to judge batteries: in less than an orbit (%s), most do not reach their deepest discharge. Use %s.",
			results.FormatSeconds(periodS), results.DurationFlag(max(periodS, enoughS))))
	}
	return caveats
}
