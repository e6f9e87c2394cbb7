package report

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/plot/plotter"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
)

const (
	searchDepth = 4    // folders below an argument
	maxPoints   = 1500 // in a scatter plot
	maxColumns  = 600  // in a time series
	shortestS   = 1e-3 // where a logarithmic time axis begins
)

// run is one results folder, reduced to what the figures need.
type run struct {
	results.Summary
	dir      string
	settings map[string]string // scenario.yaml, by dotted key
	series   string            // its name in legends

	satellites []results.Satellite
	completion plotter.XYs // seconds, percent of all tasks
	deadlineS  float64     // 0 unless all tasks have the same
	transfers  plotter.XYs // predicted and measured seconds
	probes     plotter.XYs // expected and measured milliseconds

	meanDoD, deepestDoD plotter.XYs // against seconds
	applyMs, lateMs     plotter.XYs
}

// find lists the results folders at or below the arguments, each once.
func find(args []string) ([]string, error) {
	var dirs []string
	var seen []fs.FileInfo
	for _, arg := range args {
		info, err := os.Stat(arg)
		if err != nil {
			return nil, fmt.Errorf("%w; name a folder that `up`, `simulate` or `compare` wrote", err)
		}
		if !info.IsDir() {
			return nil, fmt.Errorf("%s is a file; name the folder that holds the results", arg)
		}
		found, err := search(filepath.Clean(arg), searchDepth)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("%s holds no summary.json; name a folder that `up`, `simulate` or `compare` wrote", arg)
		}
		for _, dir := range found {
			if info, err = os.Stat(dir); err != nil {
				return nil, err
			}
			if !slices.ContainsFunc(seen, func(other fs.FileInfo) bool { return os.SameFile(info, other) }) {
				dirs, seen = append(dirs, dir), append(seen, info)
			}
		}
	}
	return dirs, nil
}

func search(dir string, depth int) ([]string, error) {
	if results.IsFolder(dir) {
		return []string{dir}, nil
	}
	if info, err := os.Stat(dir); err != nil || !info.IsDir() || depth == 0 {
		return nil, nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var dirs []string
	for _, entry := range entries {
		found, err := search(filepath.Join(dir, entry.Name()), depth-1)
		if err != nil {
			return nil, err
		}
		dirs = append(dirs, found...)
	}
	return dirs, nil
}

// parallel calls do for 0 to n−1 on all cores, until an error or a cancel.
func parallel(ctx context.Context, n int, do func(i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range n {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return do(i)
		})
	}
	return group.Wait()
}

func load(dir string) (*run, error) {
	folder, err := results.Open(dir)
	if err != nil {
		return nil, err
	}
	r := &run{Summary: folder.Summary, dir: dir}
	if r.settings, err = readSettings(dir); err != nil {
		return nil, err
	}
	if r.satellites, err = folder.Satellites(); err != nil {
		return nil, err
	}
	for _, read := range []func(*results.Results) error{r.readTasks, r.readBatteries, r.readTiming} {
		if err := read(folder); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func (r *run) readTasks(folder *results.Results) error {
	var completion results.Histogram
	transfers := newSample()
	shortest, longest := math.Inf(1), 0.0
	err := folder.Tasks(func(task record.Task) {
		allowed := (task.Deadline.Value - task.Created.Value).Round(10 * time.Millisecond).Seconds()
		shortest, longest = min(shortest, allowed), max(longest, allowed)
		if took, ok := results.CompletionS(task); ok {
			completion.Add(max(took, shortestS))
		}
		if task.Transfer.Value > 0 && task.PredictedTransfer.Value > 0 {
			transfers.add(task.PredictedTransfer.Value.Seconds(), task.Transfer.Value.Seconds())
		}
	})
	r.Summary = folder.Summary // reading the tasks fills in what an older summary lacks
	if shortest == longest {
		r.deadlineS = longest
	}
	r.transfers = transfers.points

	var drawn plotter.XY
	for value, count := range completion.Cumulative() {
		// Unfinished tasks stay in the denominator, so dropping work never helps the curve.
		point := plotter.XY{X: value, Y: 100 * float64(count) / float64(r.Tasks.Created)}
		if point.Y-drawn.Y >= 0.2 || point.X > drawn.X*1.02 || count == completion.Count() {
			r.completion, drawn = append(r.completion, point), point
		}
	}
	return err
}

// sample keeps a uniform random choice of maxPoints points (reservoir sampling). Its seed is fixed.
type sample struct {
	points plotter.XYs
	seen   int
	random *rand.Rand
}

func newSample() *sample { return &sample{random: rand.New(rand.NewPCG(1, 1))} }

func (s *sample) add(x, y float64) {
	s.seen++
	if len(s.points) < maxPoints {
		s.points = append(s.points, plotter.XY{X: x, Y: y})
	} else if i := s.random.IntN(s.seen); i < maxPoints {
		s.points[i] = plotter.XY{X: x, Y: y}
	}
}

// readBatteries averages over the satellites. Agents report at moments of their
// own, so each column takes every satellite's latest sample.
func (r *run) readBatteries(folder *results.Results) error {
	width := max(time.Duration(r.TimeS*float64(time.Second))/maxColumns, time.Second).Round(time.Second)
	type reading struct {
		satellite int32
		dodPct    float32
		at        time.Duration
	}
	columns := map[time.Duration][]reading{}
	index := map[string]int32{}
	err := results.Read(folder, func(b record.Battery) {
		i, known := index[b.Node]
		if !known {
			i = int32(len(index))
			index[b.Node] = i
		}
		columns[b.At.Round(width)] = append(columns[b.At.Round(width)], reading{i, float32(b.DoDPct), b.At})
	})
	latest := map[int32]reading{}
	for _, column := range slices.Sorted(maps.Keys(columns)) {
		var at time.Duration
		for _, read := range columns[column] {
			if at = max(at, read.at); read.at >= latest[read.satellite].at {
				latest[read.satellite] = read
			}
		}
		// A mean over the first few to report would look like a jump.
		if len(latest)*10 < len(index)*9 {
			continue
		}
		sum, deepest := 0.0, 0.0
		for i := range int32(len(index)) {
			sum, deepest = sum+float64(latest[i].dodPct), max(deepest, float64(latest[i].dodPct))
		}
		r.meanDoD = append(r.meanDoD, plotter.XY{X: at.Seconds(), Y: sum / float64(len(latest))})
		r.deepestDoD = append(r.deepestDoD, plotter.XY{X: at.Seconds(), Y: deepest})
	}
	return err
}

func (r *run) readTiming(folder *results.Results) error {
	if r.Run.Mode != results.Emulated {
		return nil
	}
	// Each column keeps its worst slot, so that thinning hides no overrun.
	worst := func(series plotter.XYs, at, value time.Duration) plotter.XYs {
		point := plotter.XY{X: at.Seconds(), Y: record.Milliseconds(value)}
		if n := len(series); n > 0 && point.X-series[n-1].X < r.TimeS/maxColumns {
			series[n-1].Y = max(series[n-1].Y, point.Y)
			return series
		}
		return append(series, point)
	}
	err := results.Read(folder, func(slot record.Slot) {
		r.applyMs, r.lateMs = worst(r.applyMs, slot.At, slot.Apply), worst(r.lateMs, slot.At, slot.Late)
	})
	if err != nil {
		return err
	}
	probes := newSample()
	err = results.Read(folder, func(probe record.Probe) {
		if probe.Measured.Value > 0 && probe.Expected > 0 {
			probes.add(record.Milliseconds(probe.Expected), record.Milliseconds(probe.Measured.Value))
		}
	})
	r.probes = probes.points
	return err
}
