// Package report turns results folders into one offline page, with each figure
// also as SVG and PDF.
package report

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
)

// Outcome says what Write made.
type Outcome struct {
	Page     string
	Runs     int
	Figures  int
	Doubtful []string // the folders of runs that are not faithful
}

// InputError is a mistake in the arguments, as opposed to a failure to read or write.
type InputError struct{ error }

// Write reports on every run at or below dirs. out is a folder, or the name of
// the page if it ends in .html. Only the files of an earlier report are replaced.
func Write(ctx context.Context, dirs []string, out string) (Outcome, error) {
	found, err := find(dirs)
	if err != nil {
		return Outcome{}, InputError{err}
	}
	to, err := newTarget(out)
	if err != nil {
		return Outcome{}, InputError{err}
	}
	runs := make([]*run, len(found))
	if err := parallel(ctx, len(found), func(i int) (err error) { runs[i], err = load(found[i]); return err }); err != nil {
		return Outcome{}, err
	}
	p := newPage(arrange(runs), to.figures)
	if err := parallel(ctx, len(p.figures), func(i int) error { return p.figures[i].render() }); err != nil {
		return Outcome{}, err
	}
	if err := to.write(p); err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{Page: to.page, Runs: len(runs), Figures: len(p.figures)}
	for _, r := range runs {
		if !r.Fidelity.OK {
			outcome.Doubtful = append(outcome.Doubtful, r.dir)
		}
	}
	return outcome, nil
}

// target is where a report goes.
type target struct {
	page    string
	figures string          // a folder beside the page
	earlier map[string]bool // the figure files that the page there now links to
}

var (
	generator  = []byte(`<meta name="generator" content="testbed report">`)
	figureLink = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`<a download="([a-z0-9-]+\.(?:svg|pdf))"`) })
)

func newTarget(out string) (*target, error) {
	t := &target{page: filepath.Join(out, "index.html"), figures: "figures", earlier: map[string]bool{}}
	if extension := filepath.Ext(out); strings.EqualFold(extension, ".html") {
		t.page, t.figures = out, strings.TrimSuffix(filepath.Base(out), extension)+"-figures"
	}
	old, err := os.ReadFile(t.page)
	if errors.Is(err, fs.ErrNotExist) {
		return t, nil
	}
	if err != nil {
		return nil, fmt.Errorf("%w; choose another --out", err)
	}
	if !bytes.Contains(old, generator) {
		return nil, fmt.Errorf("%s exists and is not a report; choose another --out", t.page)
	}
	for _, match := range figureLink().FindAllSubmatch(old, -1) {
		t.earlier[string(match[1])] = true
	}
	return t, nil
}

func (t *target) write(p *page) error {
	folder := filepath.Join(filepath.Dir(t.page), t.figures)
	files := map[string][]byte{}
	for _, f := range p.figures {
		files[f.File+".svg"], files[f.File+".pdf"] = f.svg, f.pdf
	}
	for name := range files {
		if _, err := os.Lstat(filepath.Join(folder, name)); err == nil && !t.earlier[name] {
			return InputError{fmt.Errorf("%s exists and is not from the report there; choose another --out", filepath.Join(folder, name))}
		}
	}
	var html bytes.Buffer
	if err := pageTemplate().Execute(&html, p); err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return fmt.Errorf("%w; choose another --out", err)
	}
	for name := range t.earlier {
		if err := os.Remove(filepath.Join(folder, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	// Write the page first: the next report replaces only the figures that it links to.
	if err := os.WriteFile(t.page, html.Bytes(), 0o666); err != nil {
		return errors.Join(err, os.Remove(t.page))
	}
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(folder, name), data, 0o666); err != nil {
			return err
		}
	}
	return nil
}
