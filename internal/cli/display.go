//go:build linux

package cli

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

// display shows a run's progress: bars and a status line on a terminal, and
// plain lines anywhere else. It is safe for concurrent use until close.
type display struct {
	w    io.Writer
	bars *mpb.Progress // nil without a terminal
	line atomic.Pointer[string]

	mu        sync.Mutex
	stages    map[string]*stage
	statusBar *mpb.Bar
}

type stage struct {
	bar     *mpb.Bar
	began   time.Time
	printed time.Time
	over    bool
}

func newDisplay(w io.Writer) *display {
	d := &display{w: w, stages: map[string]*stage{}}
	if isTerminal(w) {
		d.bars = mpb.New(mpb.WithOutput(w), mpb.WithWidth(40), mpb.WithRefreshRate(250*time.Millisecond), mpb.PopCompletedMode())
	}
	return d
}

func (d *display) progress(name string, done, total int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if total == 0 {
		return
	}
	s := d.stages[name]
	if s == nil {
		s = &stage{began: time.Now(), printed: time.Now()}
		d.stages[name] = s
		if d.bars != nil {
			s.bar = d.bars.AddBar(int64(total),
				mpb.PrependDecorators(decor.Name(name, decor.WC{W: 24, C: decor.DindentRight | decor.DextraSpace})),
				mpb.AppendDecorators(decor.CountersNoUnit("%d/%d "), decor.Elapsed(decor.ET_STYLE_GO),
					decor.Any(func(bar decor.Statistics) string { return timeLeft(time.Since(s.began), int(bar.Current), total) })))
		}
	}
	switch {
	case s.over:
		return
	case s.bar != nil:
		s.bar.SetCurrent(int64(done))
	case done >= total || time.Since(s.printed) > plainInterval:
		took := time.Since(s.began)
		fmt.Fprintf(d.w, "%s: %d/%d in %.1f s%s\n", name, done, total, took.Seconds(), timeLeft(took, done, total))
		s.printed = time.Now()
	}
	s.over = done >= total
}

// timeLeft estimates from a stage's pace so far. It is empty for the first seconds.
func timeLeft(took time.Duration, done, total int) string {
	if took < 5*time.Second || done == 0 || done >= total {
		return ""
	}
	left := took * time.Duration(total-done) / time.Duration(done)
	return fmt.Sprintf(", about %s left", max(left.Round(time.Second), time.Second))
}

func (d *display) notice(text string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.bars != nil {
		fmt.Fprintln(d.bars, text)
		return
	}
	fmt.Fprintln(d.w, text)
}

func (d *display) statusInterval() time.Duration {
	if d.bars == nil {
		return plainInterval
	}
	return time.Second
}

func (d *display) status(line string) {
	if d.bars == nil {
		d.notice(line)
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.line.Store(&line)
	if d.statusBar == nil {
		d.statusBar = d.bars.New(0, mpb.NopStyle(), mpb.PrependDecorators(decor.Any(func(decor.Statistics) string { return *d.line.Load() })))
	}
}

func (d *display) close() {
	if d.bars == nil {
		return
	}
	for _, s := range d.stages {
		s.bar.Abort(false)
	}
	if d.statusBar != nil {
		d.statusBar.Abort(true)
	}
	d.bars.Wait()
}
