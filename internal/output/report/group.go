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
	bare  bool // a value says what it is without the name
	value func(*run) string
}

// study is all runs, arranged.
type study struct {
	runs       []*run
	dimensions []dimension
	setups     []*setup
	series     []string
}

// readSettings flattens scenario.yaml. It is what decides whether two runs are
// alike, since --set can change any key without a trace in the name.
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

func arrange(runs []*run) *study {
	s := &study{}
	for _, r := range runs {
		i := slices.IndexFunc(s.setups, func(other *setup) bool { return maps.Equal(other.runs[0].settings, r.settings) })
		if i < 0 {
			i, s.setups = len(s.setups), append(s.setups, &setup{})
		}
		s.setups[i].runs = append(s.setups[i].runs, r)
	}
	firsts := make([]*run, len(s.setups))
	for i, one := range s.setups {
		firsts[i] = one.runs[0]
	}
	s.dimensions = distinguish(firsts)
	for _, one := range s.setups {
		one.values = valuesOf(s.dimensions, one.runs[0])
	}
	slices.SortStableFunc(s.setups, func(a, b *setup) int { return slices.CompareFunc(a.values, b.values, compareValues) })
	s.nameSeries(slices.ContainsFunc(runs, func(r *run) bool { return r.Run.Mode != runs[0].Run.Mode }))
	return s
}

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

// paperOrder is the order of the policies in the Phoenix paper's tables, with ours beside its own.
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
	digits  = regexp.MustCompile(`\d+`)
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
		return digits.ReplaceAllStringFunc(text, func(number string) string { return fmt.Sprintf("%020s", number) })
	}
	return cmp.Or(cmp.Compare(key(a), key(b)), cmp.Compare(a, b))
}

// distinguish picks dimensions, the most telling first, until they tell the runs apart.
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
		// A start reads better as a date, which comes below.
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

// sweeps returns those of three steps or more, and the pairs that show a setup which no other does.
func (s *study) sweeps() []sweep {
	var all []sweep
	for d := range s.dimensions {
		others := slices.Delete(slices.Clone(s.dimensions), d, d+1)
		first := len(all)
		for _, one := range s.setups {
			fixed := valuesOf(others, one.runs[0])
			i := slices.IndexFunc(all[first:], func(w sweep) bool { return slices.Equal(valuesOf(others, w.setups[0].runs[0]), fixed) })
			if i < 0 {
				i, all = len(all)-first, append(all, sweep{dimension: d, others: others})
			}
			all[first+i].setups = append(all[first+i].setups, one)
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
