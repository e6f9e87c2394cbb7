package scenario

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/units"
)

func (s *Scenario) readEvents(k key) {
	var beyond []key
	for _, item := range k.items() {
		event := Event{
			At:     item.at("at").duration(0, maxTime),
			Action: strings.ToLower(item.at("action").text()),
			Place:  k.r.place(item.node()),
		}
		args := *item.node()
		args.children = slices.DeleteFunc(slices.Clone(args.children), func(n *node) bool { return n.key == "at" || n.key == "action" })
		event.Args = args.appendJSON(nil, false)
		if event.At >= s.Duration && s.Duration > 0 {
			beyond = append(beyond, item)
		}
		s.Events = append(s.Events, event)
	}
	if len(beyond) > 0 {
		beyond[0].warn("the run ends at %s, so %d of the events will not happen", units.Duration(s.Duration), len(beyond))
	}
	slices.SortStableFunc(s.Events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })
}

// RunsCommands reports whether agents may have to run a program on a payload.
func (s *Scenario) RunsCommands() bool {
	injects := func(event Event) bool {
		var args struct{ Command json.RawMessage }
		return event.Action == "inject" && json.Unmarshal(event.Args, &args) == nil && args.Command != nil
	}
	return slices.ContainsFunc(s.Workloads, func(w Workload) bool { return len(w.Command) > 0 }) || slices.ContainsFunc(s.Events, injects)
}

// appendJSON writes an action's arguments. The words of a list stay text, as in
// [sleep, 5], and so do sizes and rates: JSON may give those as bare numbers,
// but a scenario must name the unit.
func (n *node) appendJSON(out []byte, asText bool) []byte {
	switch n.kind {
	case null:
		return append(out, "null"...)
	case scalar:
		literal := strings.ToLower(n.text)
		if !asText && slices.Contains([]string{"!!int", "!!float", "!!bool"}, n.tag) && json.Valid([]byte(literal)) {
			return append(out, literal...)
		}
		return appendString(out, n.text)
	}
	brackets := "[]"
	if n.kind == mapping {
		brackets = "{}"
	}
	out = append(out, brackets[0])
	for i, child := range n.children {
		if i > 0 {
			out = append(out, ',')
		}
		if n.kind == mapping {
			out = append(appendString(out, child.key), ':')
		}
		out = child.appendJSON(out, n.kind == list || child.key == "size" || child.key == "rate")
	}
	return append(out, brackets[1])
}

func appendString(out []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // a string always encodes
	return append(out, quoted...)
}
