package scenario

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/viper"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// reader turns a checked tree into a Scenario, and gathers mistakes as it goes.
// A value that is wrong reads as zero. It does not use viper.Unmarshal, whose
// errors have no line, and which takes "slot: 5" as 5ns and "planes: 1.5" as 1.
type reader struct {
	file     *textfile.File
	dir      string
	values   *viper.Viper     // by path: what the user wrote, over the schema's defaults
	nodes    map[string]*node // by path: where the user wrote it
	failed   map[string]bool  // paths with a problem already
	problems []Problem
	warnings []string
}

func (r *reader) place(n *node) string {
	if n.line == 0 {
		return "--set"
	}
	return r.file.Place(n.line)
}

func (r *reader) report(n *node, key, cause string) {
	r.problems = append(r.problems, Problem{Place: r.place(n), Key: key, Cause: cause, line: n.line})
}

// ok says that there is no mistake so far, so checks across keys can rely on the values.
func (r *reader) ok() bool { return len(r.problems) == 0 }

// key is a position in the scenario, such as "workloads.0.size".
type key struct {
	r    *reader
	path string
	spec *spec
}

// at returns a member of a mapping, or by its index an item of a list.
func (k key) at(step string) key {
	if members := k.spec.form(mapping); members != nil {
		return key{k.r, join(k.path, step), members.Properties[step]}
	}
	return key{k.r, join(k.path, step), k.spec.form(list).Items}
}

func join(path, step string) string { return strings.TrimPrefix(path+"."+step, ".") }

// String spells the path as messages do: "workloads[0].size".
func (k key) String() string {
	var text strings.Builder
	for step := range strings.SplitSeq(k.path, ".") {
		if _, err := strconv.Atoi(step); err == nil {
			text.WriteString("[" + step + "]")
		} else {
			text.WriteString("." + step)
		}
	}
	return strings.TrimPrefix(text.String(), ".")
}

func (k key) node() *node { return k.r.nodes[k.path] }

func (k key) given() bool { return k.node() != nil }

func (k key) givenAs(wanted kind) bool { return k.given() && k.node().kind == wanted }

func (k key) failed() bool { return k.r.failed[k.path] }

// nearest returns the key's node, or that of the closest enclosing key.
func (k key) nearest() *node {
	path := k.path
	for k.r.nodes[path] == nil {
		path = path[:max(0, strings.LastIndex(path, "."))]
	}
	return k.r.nodes[path]
}

func (k key) problem(format string, args ...any) Problem {
	return Problem{Place: k.r.place(k.nearest()), Key: k.String(), Cause: fmt.Sprintf(format, args...), line: k.nearest().line}
}

// fail reports a mistake, unless the key has one already.
func (k key) fail(format string, args ...any) {
	if !k.failed() {
		k.r.failed[k.path] = true
		k.r.problems = append(k.r.problems, k.problem(format, args...))
	}
}

func (k key) warn(format string, args ...any) {
	k.r.warnings = append(k.r.warnings, k.problem(format, args...).String())
}

func (k key) require() key {
	if !k.given() {
		k.fail("is required")
	}
	return k
}

// refuse reports those of the named members that are given.
func (k key) refuse(why string, names ...string) {
	for _, name := range names {
		if k.at(name).given() {
			k.at(name).fail("%s", why)
		}
	}
}

// text returns a scalar, or its default, or "".
func (k key) text() string { return strings.TrimSpace(k.r.values.GetString(k.path)) }

// items returns the items of a list that passed the schema's check. A single value is a list of one.
func (k key) items() []key {
	if !k.given() {
		return nil
	}
	if k.node().kind != list {
		return []key{k}
	}
	var items []key
	for i := range k.node().children {
		if item := k.at(strconv.Itoa(i)); item.given() {
			items = append(items, item)
		}
	}
	return items
}

// words returns the items as they were typed.
func (k key) words() []string {
	var words []string
	for _, item := range k.items() {
		words = append(words, item.node().text)
	}
	if k.given() && len(words) == 0 {
		k.fail("is empty; fill it in or remove it")
	}
	return words
}

// command takes a list of words as it is, and hands one line to the shell.
func (k key) command() []string {
	if k.givenAs(scalar) {
		return []string{"/bin/sh", "-c", k.text()}
	}
	return k.words()
}

// parse returns zero for a key that has neither a value nor a default.
func parse[T any](k key, parser func(string) (T, error)) T {
	var zero T
	if k.text() == "" && !k.given() {
		return zero
	}
	value, err := parser(k.text())
	if err != nil {
		k.fail("%v", err)
		return zero
	}
	return value
}

// within parses a value and checks its bounds. show writes a bound for the message.
func within[T ~int64 | ~float64](k key, parser func(string) (T, error), low, high T, show func(T) string) T {
	return parse(k, func(text string) (T, error) {
		value, err := parser(text)
		if err == nil && (value < low || value > high) {
			err = fmt.Errorf("%s is out of range; use %s to %s", textfile.Excerpt(text), show(low), show(high))
		}
		return value, err
	})
}

func withUnit(unit string) func(float64) string {
	return func(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) + unit }
}

// number reads a plain number within the schema's bounds.
func (k key) number(parser func(string) (float64, error)) float64 {
	return within(k, parser, *k.spec.Minimum, *k.spec.Maximum, withUnit(""))
}

func (k key) integer() int {
	return int(k.number(func(text string) (float64, error) {
		value, err := units.ParseNumber(text)
		if err == nil && value != math.Trunc(value) {
			err = fmt.Errorf("%s is not a whole number", textfile.Excerpt(text))
		}
		return value, err
	}))
}

func (k key) duration(low, high time.Duration) time.Duration {
	return within(k, units.ParseDuration, low, high, func(d time.Duration) string { return units.Duration(d).String() })
}

func (k key) size(low units.Bytes) units.Bytes {
	return within(k, units.ParseBytes, low, maxSize, units.Bytes.String)
}

func (k key) boolean() bool {
	return parse(k, func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			return true, nil
		case "false", "no", "off":
			return false, nil
		}
		return false, errors.New(textfile.Excerpt(text) + " is neither true nor false")
	})
}

// locate makes a path absolute. One from the file starts at the file's folder.
// One from --set starts at the working folder, if it exists there.
func (k key) locate(path string) string {
	if rest, found := strings.CutPrefix(path, "~/"); found {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	if absolute, err := filepath.Abs(path); err == nil && k.nearest().line == 0 && exists(absolute) {
		return absolute
	}
	located := filepath.Join(k.r.dir, path)
	if fromWindows := strings.ReplaceAll(located, `\`, "/"); !exists(located) && exists(fromWindows) {
		return fromWindows
	}
	return located
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// readFile hands the file that the key names to read. It reports whether all went well.
func (k key) readFile(read func(*textfile.File) error) bool {
	file, err := textfile.Read(k.locate(k.text()), textfile.MaxSize)
	if errors.Is(err, os.ErrNotExist) {
		err = fmt.Errorf("%w; a relative path starts at the scenario's folder", err)
	}
	if err == nil {
		err = read(file)
		k.r.warnings = append(k.r.warnings, file.Warnings...)
	}
	if err != nil {
		k.fail("%v", err)
	}
	return err == nil
}
