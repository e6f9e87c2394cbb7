package scenario

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/phoenix-testbed/testbed/internal/scenario/region"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Save writes scenario.yaml into dir with every value resolved, and below
// dir/inputs the elements, regions and traces that it needs, so that the run
// can be repeated from there.
func (s *Scenario) Save(dir string) error {
	w := &saver{scenario: s, dir: dir, copies: make(map[string]string)}
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(w.document()); err != nil {
		return err
	}
	if w.err != nil {
		return w.err
	}
	return os.WriteFile(filepath.Join(dir, "scenario.yaml"), text.Bytes(), 0o644)
}

// saver keeps the first error, so that the document reads as one expression.
type saver struct {
	scenario *Scenario
	dir      string
	copies   map[string]string // by source path
	written  int               // files in inputs
	err      error
}

func (w *saver) document() *yaml.Node {
	s := w.scenario
	return block(
		entry("format", number(1)),
		entry("name", word(s.Name)),
		entry("start", word(s.Start.Format(time.RFC3339Nano))),
		s.runFields().save(),
		entry("constellation", block(entry("shells", each(s.Shells, w.shell)))),
		entry("ground_stations", block(s.Ground.fields().save(), entry("sites", each(s.Ground.Sites, w.site)))),
		s.systemFields().save(),
		entry("workloads", each(s.Workloads, w.workload)),
		entry("nodes", each(s.Nodes, nodeGroup)),
		entry("events", each(s.Events, w.event)),
	)
}

// shell returns nil for the later shells of a file, which loading the first makes again.
func (w *saver) shell(shell Shell) *yaml.Node {
	if walker := shell.Walker; walker != nil {
		return inline(entry("pattern", word(walker.Pattern)), entry("planes", number(walker.Planes)), entry("per_plane", number(walker.PerPlane)),
			entry("altitude", quantity("km")(walker.AltitudeKm)), entry("inclination", number(walker.InclinationDeg)),
			entry("phasing", number(walker.Phasing)), entry("links", word(shell.Links)))
	}
	if shell.Catalog == nil || shell.Catalog.Part > 0 {
		return nil
	}
	selection := shell.Catalog.Select
	bounds := func(r *Range, write func(float64) *yaml.Node) *yaml.Node {
		if r == nil {
			return nil
		}
		return each([]float64{r.Min, r.Max}, write)
	}
	return inline(entry("file", w.copy(shell.Catalog.File)), entry("links", word(shell.Links)), entry("select", inline(
		entry("all", flag(selection.All)), entry("name", optional(selection.Name, word)),
		entry("inclination", bounds(selection.InclinationDeg, number)),
		entry("altitude", bounds(selection.AltitudeKm, quantity("km"))))))
}

func (w *saver) site(site Site) *yaml.Node {
	var mask *yaml.Node
	if site.MinElevationDeg != w.scenario.Ground.MinElevationDeg {
		mask = number(site.MinElevationDeg)
	}
	// Fifteen digits undo the rounding of metres to kilometres and back.
	altM := literal(strconv.FormatFloat(site.AltKm*1000, 'g', 15, 64))
	return inline(entry("name", word(site.Name)), entry("lat", number(site.LatDeg)), entry("lon", number(site.LonDeg)), entry("alt", altM), entry("min_elevation", mask))
}

func (w *saver) workload(load Workload) *yaml.Node {
	return block(entry("name", word(load.Name)), entry("preset", optional(load.Preset, word)), entry("region", w.region(load.Region)), load.fields().save())
}

func (w *saver) region(area region.Region) *yaml.Node {
	if preset, _ := region.Preset(area.Name); reflect.DeepEqual(area, preset) {
		return word(area.Name)
	}
	if b := area.Polygons[0].Bound; reflect.DeepEqual(area, region.Box(b.Bottom(), b.Top(), b.Left(), b.Right())) && b.Right() <= 360 {
		return inline(entry("south", number(b.Bottom())), entry("north", number(b.Top())), entry("west", number(b.Left())), entry("east", number(b.Right())))
	}
	data, err := area.GeoJSON()
	w.keepError(err)
	return inline(entry("file", w.input("region.geojson", data)))
}

func nodeGroup(group NodeGroup) *yaml.Node {
	return block(entry("match", words(group.Match)), entry("image", optional(group.Image, word)), entry("command", words(group.Command)),
		entry("mounts", each(group.Mounts, func(mount Mount) *yaml.Node {
			return inline(entry("source", word(mount.Source)), entry("target", word(mount.Target)), entry("read_only", flag(mount.ReadOnly)))
		})),
		entry("cpus", optional(group.CPUs, number)), entry("memory", optional(group.Memory, printed)), entry("device", optional(group.Device, word)))
}

func (w *saver) event(event Event) *yaml.Node {
	saved := inline(entry("at", duration(event.At)), entry("action", word(event.Action)))
	var args yaml.Node
	if err := yaml.Unmarshal(event.Args, &args); err != nil || len(args.Content) == 0 {
		w.keepError(err)
		return saved
	}
	pairs := args.Content[0].Content
	for i := 0; i+1 < len(pairs); i += 2 {
		name, value := pairs[i].Value, pairs[i+1]
		path := value.Value
		if !filepath.IsAbs(path) {
			path = filepath.Join(w.scenario.Dir, path)
		}
		switch {
		case name == "trace" && exists(path):
			value = w.copy(path)
		case (name == "file" || name == "from" && event.Action == "cp") && exists(path): // a payload may be large, so it stays where it is
			value = word(path)
		}
		saved.Content = append(saved.Content, word(name), value)
	}
	return saved
}

// copy puts a file among the inputs, once, and returns its new path.
func (w *saver) copy(source string) *yaml.Node {
	if copied, done := w.copies[source]; done {
		return word(copied)
	}
	text, kept := w.scenario.inputs[source]
	data := []byte(text)
	if !kept {
		var err error
		data, err = os.ReadFile(source)
		w.keepError(err)
	}
	copied := w.input(filepath.Base(source), data)
	w.copies[source] = copied.Value
	return copied
}

func (w *saver) input(name string, data []byte) *yaml.Node {
	w.written++
	relative := fmt.Sprintf("inputs/%d-%s", w.written, name)
	w.keepError(os.MkdirAll(filepath.Join(w.dir, "inputs"), 0o755))
	w.keepError(os.WriteFile(filepath.Join(w.dir, relative), data, 0o644))
	return word(relative)
}

func (w *saver) keepError(err error) {
	if w.err == nil {
		w.err = err
	}
}

// The functions below build YAML. A nil node is left out, with its key.

func entry(key string, value *yaml.Node) []*yaml.Node {
	if value == nil {
		return nil
	}
	return []*yaml.Node{word(key), value}
}

func block(entries ...[]*yaml.Node) *yaml.Node {
	return &yaml.Node{Kind: yaml.MappingNode, Content: slices.Concat(entries...)}
}

func inline(entries ...[]*yaml.Node) *yaml.Node {
	n := block(entries...)
	n.Style = yaml.FlowStyle
	return n
}

func each[T any](items []T, write func(T) *yaml.Node) *yaml.Node {
	if len(items) == 0 {
		return nil
	}
	n := &yaml.Node{Kind: yaml.SequenceNode}
	for _, item := range items {
		if written := write(item); written != nil {
			n.Content = append(n.Content, written)
			if written.Kind == yaml.ScalarNode {
				n.Style = yaml.FlowStyle
			}
		}
	}
	return n
}

func optional[T comparable](value T, write func(T) *yaml.Node) *yaml.Node {
	var zero T
	if value == zero {
		return nil
	}
	return write(value)
}

// word is quoted where YAML would read it as a number, and literal never is.
func word(text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
}

func words(texts []string) *yaml.Node            { return each(texts, word) }
func literal(text string) *yaml.Node             { return &yaml.Node{Kind: yaml.ScalarNode, Value: text} }
func flag(on bool) *yaml.Node                    { return literal(strconv.FormatBool(on)) }
func printed[T fmt.Stringer](value T) *yaml.Node { return word(value.String()) }
func duration(d time.Duration) *yaml.Node        { return printed(units.Duration(d)) }
func number[T int | float64](value T) *yaml.Node { return literal(withUnit("")(float64(value))) }

func quantity(unit string) func(float64) *yaml.Node {
	return func(value float64) *yaml.Node { return word(withUnit(unit)(value)) }
}
