package report

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/phoenix-testbed/testbed/internal/units"
)

const schedulerKey = "scheduler"

// setup is the runs of one scenario under different policies: those that a figure may compare.
type setup struct {
	runs   []*run
	values []string // of each dimension
}

// dimension is something in which setups differ.
type dimension struct {
	name  string
	bare  bool // a value such as "winter" needs no name before it
	value func(*run) string
}

// study is all runs of a report, grouped into setups.
type study struct {
	runs       []*run
	dimensions []dimension
	setups     []*setup
	series     []string // the names in legends, in order
}

// readSettings flattens scenario.yaml. Runs are grouped by it and not by the
// scenario's name, since --set can change any key and leave the name as it is.
func readSettings(dir string) (map[string]string, error) {
	path := filepath.Join(dir, "scenario.yaml")
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return map[string]string{"folder": dir}, nil
	}
	var root yaml.Node
	if err == nil {
		err = yaml.Unmarshal(data, &root)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; restore the file as the run wrote it", path, err)
	}
	settings := map[string]string{}
	for _, document := range root.Content {
		flatten(document, "", settings)
	}
	delete(settings, schedulerKey)
	// Two element files may have one name and different contents.
	inputs, _ := os.ReadDir(filepath.Join(dir, "inputs"))
	for _, entry := range inputs {
		if data, err := os.ReadFile(filepath.Join(dir, "inputs", entry.Name())); err == nil {
			settings["inputs/"+entry.Name()] = fmt.Sprintf("%08x", crc32.ChecksumIEEE(data))
		}
	}
	return settings, nil
}

func flatten(node *yaml.Node, prefix string, settings map[string]string) {
	if len(node.Content) == 0 {
		settings[strings.TrimSuffix(prefix, ".")] = node.Value
	}
	for i, child := range node.Content {
		if node.Kind == yaml.SequenceNode {
			flatten(child, prefix+strconv.Itoa(i)+".", settings)
		} else if i%2 == 1 {
			flatten(child, prefix+node.Content[i-1].Value+".", settings)
		}
	}
}

// groupBy keeps the order of the items, within the groups and among their first ones.
func groupBy[T any](items []T, alike func(a, b T) bool) (groups [][]T) {
	for _, item := range items {
		if i := slices.IndexFunc(groups, func(group []T) bool { return alike(group[0], item) }); i >= 0 {
			groups[i] = append(groups[i], item)
		} else {
			groups = append(groups, []T{item})
		}
	}
	return groups
}

func arrange(runs []*run) *study {
	s := &study{}
	var firsts []*run
	for _, alike := range groupBy(runs, func(a, b *run) bool { return maps.Equal(a.settings, b.settings) }) {
		s.setups, firsts = append(s.setups, &setup{runs: alike}), append(firsts, alike[0])
	}
	s.dimensions = distinguish(firsts)
	for _, one := range s.setups {
		one.values = valuesOf(s.dimensions, one.runs[0])
	}
	slices.SortStableFunc(s.setups, func(a, b *setup) int { return slices.CompareFunc(a.values, b.values, compareValues) })
	s.nameSeries(slices.ContainsFunc(runs, func(r *run) bool { return r.Run.Mode != runs[0].Run.Mode }))
	return s
}

// nameSeries names each run by its policy, with its mode and a number where those are needed.
func (s *study) nameSeries(withMode bool) {
	for _, one := range s.setups {
		repeats := map[string]int{}
		for _, r := range one.runs {
			r.series = r.Scenario.Scheduler
			if withMode {
				r.series += ", " + string(r.Run.Mode)
			}
			if repeats[r.series]++; repeats[r.series] > 1 {
				r.series += fmt.Sprintf(" #%d", repeats[r.series])
			}
		}
		slices.SortStableFunc(one.runs, compareSeries)
		s.runs = append(s.runs, one.runs...)
	}
	for _, r := range slices.SortedStableFunc(slices.Values(s.runs), compareSeries) {
		s.series = append(s.series, r.series)
	}
	s.series = slices.Compact(s.series)
}

// paperOrder is the order of the policies in the Phoenix paper's tables, with phoenix-plus after phoenix.
var paperOrder = []string{"phoenix", "phoenix-plus", "oec", "mhspo", "l2d2", "local"}

func compareSeries(a, b *run) int {
	return cmp.Or(cmp.Compare(rank(paperOrder, a.Scenario.Scheduler), rank(paperOrder, b.Scenario.Scheduler)), compareValues(a.series, b.series))
}

func rank(order []string, value string) int {
	if i := slices.Index(order, value); i >= 0 {
		return i
	}
	return len(order)
}

var (
	seasons = []string{"spring", "summer", "autumn", "winter"}
	digits  = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\d+`) })
)

// magnitude reads a value whose digits alone do not give its order.
func magnitude(text string) (float64, bool) {
	if number, err := strconv.ParseFloat(text, 64); err == nil {
		return number, true
	}
	if duration, err := time.ParseDuration(text); err == nil {
		return duration.Seconds(), true
	}
	if rate, err := units.ParseRate(text); err == nil {
		return float64(rate), true
	}
	size, err := units.ParseBytes(text)
	return float64(size), err == nil
}

// compareValues puts seasons in their order, 5W before 30W, and 100Mbps before 1Gbps.
func compareValues(a, b string) int {
	x, okX := magnitude(a)
	y, okY := magnitude(b)
	if okX && okY {
		return cmp.Or(cmp.Compare(x, y), cmp.Compare(a, b))
	}
	key := func(text string) string {
		for i, season := range seasons {
			text = strings.ReplaceAll(text, season, strconv.Itoa(i))
		}
		return digits().ReplaceAllStringFunc(text, func(number string) string { return fmt.Sprintf("%020s", number) })
	}
	return cmp.Or(cmp.Compare(key(a), key(b)), cmp.Compare(a, b))
}

// distinguish picks dimensions from the candidates, in order, until they tell the runs apart.
func distinguish(runs []*run) []dimension {
	var chosen []dimension
	keys := make([]string, len(runs))
	kinds := 1
	for _, candidate := range candidates(runs) {
		if kinds == len(runs) {
			break
		}
		longer := make([]string, len(runs))
		for i, r := range runs {
			longer[i] = keys[i] + "\x00" + candidate.value(r)
		}
		if n := len(slices.Compact(slices.Sorted(slices.Values(longer)))); n > kinds {
			chosen, keys, kinds = append(chosen, candidate), longer, n
		}
	}
	return chosen
}

// candidates lists the dimensions in which runs may differ, those that read best in a label first.
func candidates(runs []*run) []dimension {
	list := []dimension{{"scenario", true, func(r *run) string { return r.Scenario.Name }}}
	for _, setting := range runs[0].Run.Varied {
		value := func(r *run) string {
			for _, other := range r.Run.Varied {
				if other.Key == setting.Key {
					return other.Value
				}
			}
			return ""
		}
		// A start reads better as the date and time of day that are added below.
		if setting.Key != schedulerKey && setting.Key != "start" && !slices.ContainsFunc(runs, func(r *run) bool { return value(r) == "" }) {
			list = append(list, dimension{setting.Key, setting.Key == "season", value})
		}
	}
	list = append(list,
		dimension{"workload", true, func(r *run) string { return cmp.Or(strings.Join(r.Scenario.Workloads, " + "), "no workload") }},
		dimension{"computing power", true, func(r *run) string { return fmt.Sprintf("%g W", r.Scenario.ComputeW) }},
		dimension{"date", true, func(r *run) string { return r.Scenario.Start.Format(time.DateOnly) }},
		dimension{"start", false, func(r *run) string { return r.Scenario.Start.Format(time.TimeOnly) }},
	)
	keys := map[string]bool{}
	for _, r := range runs {
		for key := range r.settings {
			keys[key] = true
		}
	}
	shallowFirst := func(a, b string) int {
		return cmp.Or(cmp.Compare(strings.Count(a, "/"), strings.Count(b, "/")), cmp.Compare(strings.Count(a, "."), strings.Count(b, ".")), cmp.Compare(a, b))
	}
	for _, key := range slices.SortedFunc(maps.Keys(keys), shallowFirst) {
		list = append(list, dimension{key, false, func(r *run) string { return cmp.Or(r.settings[key], "unset") }})
	}
	return list
}

func valuesOf(dimensions []dimension, r *run) []string {
	values := make([]string, len(dimensions))
	for i, d := range dimensions {
		values[i] = d.value(r)
	}
	return values
}

// label names a run by its values in some dimensions, or by its scenario if there are none.
func label(dimensions []dimension, r *run) string {
	parts := valuesOf(dimensions, r)
	for i, d := range dimensions {
		if !d.bare {
			parts[i] = d.name + " " + parts[i]
		}
	}
	return cmp.Or(strings.Join(parts, ", "), r.Scenario.Name)
}

// sweep is a set of setups that differ in one dimension only.
type sweep struct {
	dimension int
	others    []dimension
	setups    []*setup
}

// sweeps returns every sweep of three setups or more, and those of two that show a setup for the first time.
func (s *study) sweeps() []sweep {
	var all []sweep
	for d := range s.dimensions {
		others := slices.Delete(slices.Clone(s.dimensions), d, d+1)
		alike := func(a, b *setup) bool { return slices.Equal(valuesOf(others, a.runs[0]), valuesOf(others, b.runs[0])) }
		for _, setups := range groupBy(s.setups, alike) {
			all = append(all, sweep{d, others, setups})
		}
	}
	slices.SortStableFunc(all, func(a, b sweep) int { return cmp.Compare(len(b.setups), len(a.setups)) })
	shown := map[*setup]bool{}
	var chosen []sweep
	for _, w := range all {
		if len(w.setups) > 2 || len(w.setups) == 2 && (!shown[w.setups[0]] || !shown[w.setups[1]]) {
			chosen = append(chosen, w)
			for _, one := range w.setups {
				shown[one] = true
			}
		}
	}
	return chosen
}
