// Command paper-tables prints, in Markdown, the results of scripts/reproduce
// beside the Phoenix paper's figures. It leaves out the parts that were not run.
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/output/results"
)

// tableI is the paper's Table I: average DoD in percent at 30, 50 and 60 W.
var tableI = map[string]map[string][]float64{
	"ships":    {"phoenix": {43.1, 36.0, 35.7}, "oec": {47.5, 53.2, 53.3}, "mhspo": {59.3, 80.5, 84.4}, "l2d2": {35.7, 35.7, 35.7}},
	"wildfire": {"phoenix": {42.1, 41.3, 38.4}, "oec": {42.7, 47.0, 48.7}, "mhspo": {58.2, 79.0, 83.9}, "l2d2": {35.7, 35.7, 35.7}},
}

// group is the runs that differ only in their policy.
type group struct {
	label string
	runs  map[string]results.Summary
}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: paper-tables DIR")
		os.Exit(2)
	}
	parts := map[string][]group{}
	for _, part := range []string{"ships", "wildfire", "starlink", "oneweb", "assumptions/*", "elsewhere/*"} {
		var err error
		if parts[part], err = read(filepath.Join(os.Args[1], part)); err != nil {
			fmt.Fprintln(os.Stderr, "paper-tables:", err)
			os.Exit(1)
		}
	}
	printTableI(parts)
	printSeasons(parts)
	printClaims(parts["starlink"], parts["oneweb"])
	printPlus("phoenix-plus", slices.Concat(parts["ships"], parts["wildfire"]))
	printPlus("phoenix-plus elsewhere", parts["elsewhere/*"])
	printAssumptions(parts["assumptions/*"])
}

// read returns the groups of the comparisons that match a pattern, in the order they were run.
func read(pattern string) (groups []group, err error) {
	files, err := filepath.Glob(filepath.Join(pattern, "*", "summary.json"))
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		if strings.HasSuffix(filepath.Dir(filepath.Dir(file)), ".unfinished") {
			continue
		}
		run, err := results.ReadSummary(filepath.Dir(file))
		if err != nil {
			return nil, err
		}
		label := ""
		switch setting := run.Run.Varied[0]; setting.Key {
		case "season":
			label = setting.Value
		case "power.compute":
			label = fmt.Sprintf("%s, %g W", run.Scenario.Workloads[0], run.Scenario.ComputeW)
		default:
			label = "`" + setting.Key + "=" + setting.Value + "`"
		}
		if len(groups) == 0 || groups[len(groups)-1].label != label {
			groups = append(groups, group{label, map[string]results.Summary{}})
		}
		groups[len(groups)-1].runs[run.Scenario.Scheduler] = run
	}
	return groups, nil
}

func (g group) dod(policy string) float64 { return g.runs[policy].DoD.MeanPeakPct }

func (g group) life(policy string) float64 { return *g.runs[policy].Life.MedianYears }

func heading(title string, columns ...string) {
	fmt.Printf("\n## %s\n\n", title)
	row(columns...)
	fmt.Println(strings.Repeat("|---", len(columns)) + "|")
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func printTableI(parts map[string][]group) {
	policies := []string{"phoenix", "oec", "mhspo", "l2d2"}
	heading("Table I: ours / the paper's (difference)", append([]string{"Mean peak DoD, %"}, policies...)...)
	for _, part := range []string{"ships", "wildfire"} {
		for level, g := range parts[part] {
			cells := []string{g.label}
			for _, policy := range policies {
				theirs := tableI[part][policy][level]
				cells = append(cells, fmt.Sprintf("%.1f / %.1f (%+.1f)", g.dod(policy), theirs, g.dod(policy)-theirs))
			}
			row(cells...)
		}
	}
}

func printSeasons(parts map[string][]group) {
	policies := []string{"phoenix", "phoenix-plus", "oec", "mhspo", "l2d2"}
	heading("Seasons", append([]string{"Mean peak DoD, % (median life, years)"}, policies...)...)
	for _, part := range []string{"starlink", "oneweb"} {
		for _, g := range parts[part] {
			cells := []string{part + ", " + g.label}
			for _, policy := range policies {
				cells = append(cells, fmt.Sprintf("%.1f (%.2f)", g.dod(policy), g.life(policy)))
			}
			row(cells...)
		}
	}
}

func printClaims(starlink, oneweb []group) {
	if len(starlink) == 0 || len(oneweb) == 0 {
		return
	}
	// best returns the greatest figure of any season, against OEC and against MHSPO.
	best := func(format string, seasons []group, figure func(g group, other string) float64) string {
		var most [2]float64
		for _, g := range seasons {
			most = [2]float64{max(most[0], figure(g, "oec")), max(most[1], figure(g, "mhspo"))}
		}
		return fmt.Sprintf(format+" / "+format, most[0], most[1])
	}
	longer := func(g group, other string) float64 { return g.life("phoenix") / g.life(other) }
	shortest := func(g group, other string) float64 {
		return *g.runs["phoenix"].Life.MinYears / *g.runs[other].Life.MinYears
	}
	lower := func(g group, other string) float64 { return g.dod(other) - g.dod("phoenix") }
	winter := starlink[3]
	base := winter.runs["phoenix"]

	heading("Claims", "`phoenix`, against OEC / MHSPO where there are two", "Paper", "Ours")
	row("Starlink, winter: maximum DoD lower by", "54.8 %", best("%.1f", starlink[3:], func(g group, other string) float64 {
		return g.runs[other].DoD.MaxPct - base.DoD.MaxPct
	})+" points")
	row("Starlink: life longer by up to", "2.9× / 5.3×", best("%.1f×", starlink, longer)+" (median), "+best("%.1f×", starlink, shortest)+" (shortest)")
	row("OneWeb: life longer by up to", "2.3× / 4.4×", best("%.1f×", oneweb, longer)+" (median), "+best("%.1f×", oneweb, shortest)+" (shortest)")
	row("OneWeb: average DoD lower by up to", "15.7 % / 37.4 %", best("%.1f", oneweb, lower)+" points")
	var points, factor float64
	for i := range starlink {
		points += (starlink[i].dod("phoenix") - oneweb[i].dod("phoenix")) / float64(len(starlink))
		factor += oneweb[i].life("phoenix") / starlink[i].life("phoenix") / float64(len(starlink))
	}
	row("OneWeb against Starlink: DoD lower by, life longer by", "12.8 %, 1.9×", fmt.Sprintf("%.1f points, %.1f×", points, factor))
	row("Starlink, winter: processed in sunlight, in eclipse, on the ground", "99.1 %, 0.2 %, 0.7 %",
		fmt.Sprintf("%s, %s, %s", base.Processed.Sunlit, base.Processed.Eclipse, base.Processed.Ground))
	missed := func(policy string) string { return fmt.Sprintf("%.2f %%", winter.runs[policy].Tasks.MissedPct) }
	row("Starlink, winter: deadlines missed", "none", missed("phoenix"))
	row("The same for OEC, MHSPO and L2D2", "some", missed("oec")+", "+missed("mhspo")+", "+missed("l2d2"))
}

// printPlus compares phoenix-plus with phoenix. The idle floor is the DoD of l2d2,
// which never computes; a GSL draws the same power whether it is in use or not.
func printPlus(title string, groups []group) {
	heading(title, "", "Idle floor", "DoD, `phoenix`", "DoD, `phoenix-plus`", "Gap closed", "Late, `phoenix`", "Late, `phoenix-plus`", "Tasks")
	for _, g := range groups {
		paper, plus := g.runs["phoenix"].Tasks, g.runs["phoenix-plus"].Tasks
		closed := (g.dod("phoenix") - g.dod("phoenix-plus")) / (g.dod("phoenix") - g.dod("l2d2"))
		row(g.label, fmt.Sprintf("%.2f", g.dod("l2d2")), fmt.Sprintf("%.2f", g.dod("phoenix")), fmt.Sprintf("%.2f", g.dod("phoenix-plus")),
			fmt.Sprintf("%.0f %%", 100*closed), fmt.Sprint(paper.Late+paper.Failed), fmt.Sprint(plus.Late+plus.Failed), fmt.Sprint(paper.Created))
	}
}

func printAssumptions(groups []group) {
	policies := []string{"phoenix", "phoenix-plus", "l2d2"}
	heading("Assumptions", append([]string{"Mean peak DoD, % (deadlines missed)"}, policies...)...)
	for _, g := range groups {
		cells := []string{g.label}
		for _, policy := range policies {
			cell := ""
			if run, ok := g.runs[policy]; ok {
				cell = fmt.Sprintf("%.1f (%.1f %%)", run.DoD.MeanPeakPct, run.Tasks.MissedPct)
			}
			cells = append(cells, cell)
		}
		row(cells...)
	}
}
