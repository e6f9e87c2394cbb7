package report

import (
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/version"
)

//go:embed page.html
var pageHTML string

// pageTemplate is parsed on use, because every node's agent starts from this binary and would pay for it.
func pageTemplate() *template.Template { return template.Must(template.New("page").Parse(pageHTML)) }

// page is what page.html shows.
type page struct {
	Title, Version  string
	Runs            []*runView
	Doubtful, Early []*runView // not faithful; faithful, but stopped early
	Short           []*runView // too short to judge their deadlines
	Emulated        bool
	Tables          []table
	Sections        []section

	folder  string
	figures []*figureView
}

type section struct {
	ID, Title string
	Overview  *table
	Figures   []*figureView
}

type table struct {
	Title  string
	Notes  []string
	Header []string
	Rows   [][]string
}

func (t *table) note(text string, applies bool) {
	if applies && !slices.Contains(t.Notes, text) {
		t.Notes = append(t.Notes, text)
	}
}

type runView struct {
	ID, Name, Dir, Outcome, Doubt string
	results.Summary
}

type figureView struct {
	File, Title, Caption, Link string
	Wide                       bool

	figure   *figure
	svg, pdf []byte
}

func (f *figureView) render() (err error) {
	if f.svg, err = f.figure.svg(); err == nil {
		f.pdf, err = f.figure.pdf()
	}
	if err != nil {
		return fmt.Errorf("draw %s: %w", f.File, err)
	}
	return nil
}

// Image returns the figure as a URL that holds it, so the page needs no other file.
func (f *figureView) Image() template.URL {
	return template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(f.svg))
}

func newPage(s *study, folder string) *page {
	p := &page{Version: version.String(), folder: folder}
	var names []string
	for i, r := range s.runs {
		view := &runView{"run-" + strconv.Itoa(i+1), label(s.dimensions, r) + ": " + r.series, r.dir, r.Outcome(), r.doubt(), r.Summary}
		if p.Runs = append(p.Runs, view); !r.Fidelity.OK {
			p.Doubtful = append(p.Doubtful, view)
		} else if r.State != results.Complete {
			p.Early = append(p.Early, view)
		}
		if r.Tasks.TooShort {
			p.Short = append(p.Short, view)
		}
		if !slices.Contains(names, r.Scenario.Name) {
			names = append(names, r.Scenario.Name)
		}
		p.Emulated = p.Emulated || r.Run.Mode == results.Emulated
	}
	p.Title = shorten(strings.Join(names, ", "), 80)

	if len(s.setups) > 1 {
		for _, m := range append(slices.Clip(metrics), pending) {
			p.Tables = append(p.Tables, s.metricTable(m))
		}
	}
	for _, w := range s.sweeps() {
		fixed := label(w.others, w.setups[0].runs[0])
		title := "By " + s.dimensions[w.dimension].name
		if len(w.others) == 0 {
			fixed = ""
		} else {
			title += ": " + fixed
		}
		var figures []*figure
		for _, m := range metrics {
			figures = append(figures, s.sweepFigure(w, m))
		}
		p.addSection(title, fixed, nil, figures)
	}
	for _, one := range s.setups {
		title, suffix := label(s.dimensions, one.runs[0]), ""
		if len(s.setups) > 1 {
			suffix = title
		}
		p.addSection(title, suffix, overview(one.runs), append(s.policyFigures(one.runs), s.fidelityFigures(one.runs)...))
	}
	p.addSection("Sunlight and the battery model", "", nil, append(s.sunlitFigures(), s.lifeModelFigure()))
	return p
}

// addSection makes a section of the figures that have something to show.
func (p *page) addSection(title, suffix string, overview *table, figures []*figure) {
	added := section{ID: "part-" + strconv.Itoa(len(p.Sections)+1), Title: title, Overview: overview}
	for _, f := range figures {
		if f.series == 0 {
			continue
		}
		base := slug(f.name + " " + suffix)
		file := base
		for n := 2; slices.ContainsFunc(p.figures, func(other *figureView) bool { return other.File == file }); n++ {
			file = base + "-" + strconv.Itoa(n)
		}
		view := &figureView{File: file, Title: f.title, Caption: f.caption, Link: "./" + url.PathEscape(p.folder) + "/" + file, Wide: f.width > 1.3*figureWidth, figure: f}
		added.Figures, p.figures = append(added.Figures, view), append(p.figures, view)
	}
	if overview != nil || len(added.Figures) > 0 {
		p.Sections = append(p.Sections, added)
	}
}

// slug makes a file name that is safe on every system, and in LaTeX.
func slug(text string) string {
	words := strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') })
	name := strings.Join(words, "-")
	return name[:min(len(name), 120)]
}

// metricTable has a row for each setup and a column for each policy, like the paper's Table I.
func (s *study) metricTable(m metric) table {
	t := table{Title: m.axis, Header: append([]string{""}, s.series...)}
	for _, one := range s.setups {
		row := make([]string, len(t.Header))
		row[0] = label(s.dimensions, one.runs[0])
		for _, r := range one.runs {
			row[1+slices.Index(s.series, r.series)] = m.text(r)
			t.note(doubtNote, r.doubt() != "")
			t.note(rangeNote, m.unsettled(r))
			t.note(orbitNote, m.name == meanPeakDoD.name && !r.CoversOrbit())
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

func overview(runs []*run) *table {
	t := &table{Header: []string{
		"Policy", "Mean peak DoD (%)", "Deepest (%)", "Ran empty", "Median life (years)",
		"Tasks", "On time", "Late", "Failed", "Pending", "Missed (%)", "In eclipse", "Median completion",
	}}
	for _, r := range runs {
		deepest, eclipse, completion := "–", "–", "–"
		if r.DoD.Satellites > 0 {
			deepest = fmt.Sprintf("%.1f", r.DoD.MaxPct)
		}
		if r.Tasks.Created > 0 {
			eclipse = r.Processed.Eclipse.String()
		}
		if r.Completion != nil {
			completion = results.FormatSeconds(r.Completion.MedianS)
		}
		row := []string{r.series, meanPeakDoD.text(r), deepest, strconv.Itoa(r.DoD.Emptied), medianLife.text(r)}
		for _, count := range []int{r.Tasks.Created, r.Tasks.OnTime, r.Tasks.Late, r.Tasks.Failed, r.Tasks.Pending} {
			row = append(row, strconv.Itoa(count))
		}
		t.Rows = append(t.Rows, append(row, missed.text(r), eclipse, completion))
		t.note(doubtNote, r.doubt() != "")
		t.note(rangeNote, missed.unsettled(r))
		t.note(orbitNote, !r.CoversOrbit())
		t.note("The median completion covers only the tasks that finished.", r.Completion != nil && r.Completion.Count < r.Tasks.Created)
	}
	return t
}
