package released

import (
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// facts is a set of observations of a build, each a line "subject: detail".
type facts struct {
	t     *testing.T
	lines map[string]bool
}

func observe(t *testing.T) facts { return facts{t, map[string]bool{}} }

func (f facts) add(subject, detail string) { f.lines[subject+": "+detail] = true }

// forget drops the facts that hold any of the texts.
func (f facts) forget(texts ...string) {
	for _, text := range texts {
		maps.DeleteFunc(f.lines, func(line string, _ bool) bool { return strings.Contains(line, text) })
	}
}

// vocabulary lists the JSON fields whose values programs compare, so those are facts too.
var vocabulary = []string{"format", "kind", "mode", "origin", "reason", "state"}

// addJSON adds the path and type of every value in a JSON text.
func (f facts) addJSON(subject, text string) {
	f.t.Helper()
	if !json.Valid([]byte(text)) {
		f.t.Errorf("%s: not JSON: %q", subject, text)
		return
	}
	f.addValue(subject, "", json.RawMessage(strings.TrimSpace(text)))
}

func (f facts) addValue(subject, path string, value json.RawMessage) {
	kind := "number"
	switch value[0] {
	case '{':
		var fields map[string]json.RawMessage
		check(f.t, json.Unmarshal(value, &fields))
		for name, field := range fields {
			f.addValue(subject, path+"."+name, field)
			if slices.Contains(vocabulary, name) {
				f.add(subject, fmt.Sprintf("%s.%s = %s", path, name, field))
			}
		}
		kind = "object"
	case '[':
		var items []json.RawMessage
		check(f.t, json.Unmarshal(value, &items))
		for _, item := range items {
			f.addValue(subject, path+"[]", item)
		}
		kind = "array"
	case '"':
		kind = "string"
	case 't', 'f':
		kind = "boolean"
	case 'n':
		kind = "null"
	}
	if path != "" {
		f.add(subject, path+" "+kind)
	}
}

// keep checks the facts against a file of every release.
func (f facts) keep(file string) {
	f.t.Helper()
	for _, release := range releases(f.t) {
		f.keepIn(filepath.Join(release, file))
	}
}

// keepIn fails for each line of a file that is no longer a fact. When recording, it writes the file.
func (f facts) keepIn(path string) {
	f.t.Helper()
	today := slices.Sorted(maps.Keys(f.lines))
	if recording() {
		write(f.t, path, strings.Join(today, "\n")+"\n")
		return
	}
	for i, line := range strings.Split(strings.TrimSpace(read(f.t, path)), "\n") {
		if f.lines[line] {
			continue
		}
		stem := line[:strings.LastIndex(line, " ")+1]
		similar := slices.DeleteFunc(slices.Clone(today), func(fact string) bool { return !strings.HasPrefix(fact, stem) })
		switch {
		case len(similar) > 0 && strings.HasSuffix(line, " null"): // the field has gained a value
		case len(similar) == 1:
			f.t.Errorf("%s:%d: released as\n\t%s\nbut is now\n\t%s", path, i+1, line, similar[0])
		default:
			f.t.Errorf("%s:%d: released, but now gone:\n\t%s", path, i+1, line)
		}
	}
}
