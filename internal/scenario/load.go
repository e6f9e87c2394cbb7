package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/viper"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/scenarios"
)

// Load reads a scenario file or a shipped scenario, and applies key=value
// settings. Its error is an *Error.
func Load(pathOrName string, sets []string) (*Scenario, error) {
	// A folder of results must not hide the shipped scenario of the same name.
	if info, err := os.Stat(pathOrName); err != nil || info.IsDir() {
		name := strings.TrimSuffix(strings.TrimPrefix(filepath.ToSlash(pathOrName), "scenarios/"), ".yaml")
		if text, err := ShippedText(name); err == nil {
			return Parse(name, text, sets)
		}
	}
	file, err := textfile.Read(pathOrName, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s is neither a file nor a shipped scenario; %s", pathOrName, textfile.Suggest(pathOrName, Shipped()))
	}
	if err != nil {
		return nil, failure(err)
	}
	return load(file, sets)
}

// Parse is Load for text that is already in memory. The name stands for its path.
func Parse(name string, text []byte, sets []string) (*Scenario, error) {
	file, err := textfile.Decode(name, text)
	if err != nil {
		return nil, failure(err)
	}
	return load(file, sets)
}

// Shipped lists the names of the scenarios in the binary.
func Shipped() []string {
	names, _ := fs.Glob(scenarios.Files, "*.yaml")
	for i, name := range names {
		names[i] = strings.TrimSuffix(name, ".yaml")
	}
	return names
}

// ShippedText returns the file of a shipped scenario.
func ShippedText(name string) ([]byte, error) {
	if !slices.Contains(Shipped(), name) {
		return nil, fmt.Errorf("no shipped scenario is called %q; %s", name, textfile.Suggest(name, Shipped()))
	}
	return embedded(name + ".yaml"), nil
}

func load(file *textfile.File, sets []string) (*Scenario, error) {
	root, err := parseYAML(file)
	if err != nil {
		return nil, failure(err)
	}
	if root.kind != mapping {
		return nil, failure(file.Errorf(0, "this is not a scenario, which has keys such as constellation; `testbed scenarios small` prints one to start from"))
	}
	if root.child("constellation") == nil && root.child("satellite_link") != nil {
		return nil, failure(file.Errorf(0, "this is a StarryNet configuration; convert it with `testbed import starrynet`"))
	}
	dir, err := filepath.Abs(filepath.Dir(file.Name))
	if err != nil {
		return nil, failure(err)
	}
	r := &reader{file: file, dir: dir, values: viper.New(), nodes: map[string]*node{}, failed: map[string]bool{}, warnings: file.Warnings}
	for _, setting := range sets {
		if err := root.set(setting); err != nil {
			r.report(&node{}, textfile.Excerpt(setting), err.Error())
		}
	}
	// Stop at a later format, whose new keys would each be reported as unknown.
	if format := root.child("format"); format != nil && format.tag == "!!int" && format.text != "1" {
		r.report(format, "format", "this version of testbed reads format 1 only; upgrade it")
		return nil, &Error{Problems: r.problems}
	}
	top := key{r: r, spec: rootSpec()}
	r.check(top, root)
	s := r.scenario(top)
	if !r.ok() {
		slices.SortStableFunc(r.problems, func(a, b Problem) int { return cmp.Compare(a.line, b.line) })
		return nil, &Error{Problems: r.problems}
	}
	s.Warnings = r.warnings
	return s, nil
}

// scenario reads every section. A later one may rely on the values of an earlier one.
func (r *reader) scenario(top key) *Scenario {
	top.at("format").integer() // only to check it
	s := &Scenario{Name: r.name(top.at("name")), Dir: r.dir, SchedulerPlace: r.place(top.at("scheduler").nearest()), inputs: make(map[string]string)}
	s.runFields().load(top)
	s.systemFields().load(top)
	if s.Slot > 0 && (s.Duration+s.Warmup)/s.Slot > maxSlots {
		top.at("duration").fail("with the warmup this is %d slots, above the limit of %d; shorten the run or lengthen the slot", int64((s.Duration+s.Warmup)/s.Slot), maxSlots)
	}
	s.readConstellation(top.at("constellation").at("shells"), top.at("start"))
	s.Ground = readGround(top.at("ground_stations"))
	s.readWorkloads(top.at("workloads"), top.at("power").at("compute"))
	s.readNodes(top.at("nodes"))
	s.warnOfDaemonAtCenter(top.at("nodes"))
	s.readEvents(top.at("events"))
	if r.ok() {
		s.checkScaledRates(top.at("payload_scale"))
		s.noteBeyondEmulation(top)
	}
	return s
}

func (r *reader) name(k key) string {
	name := k.text()
	if !k.given() {
		base := filepath.Base(r.file.Name)
		return cmp.Or(strings.TrimLeft(strings.TrimSuffix(base, filepath.Ext(base)), "."), "scenario")
	}
	if len(name) > 100 || strings.ContainsAny(name, `/\`) || strings.HasPrefix(name, ".") || strings.ContainsFunc(name, unicode.IsControl) {
		k.fail("%s cannot name a folder; use at most 100 characters, with no slash and no leading point", textfile.Excerpt(name))
	}
	return name
}
