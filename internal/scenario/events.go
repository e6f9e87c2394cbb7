package scenario

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/units"
)

func (s *Scenario) readEvents(k key) {
	var tooLate []key
	for _, item := range k.items() {
		event := Event{
			At:     item.at("at").duration(0, maxTime),
			Action: strings.ToLower(item.at("action").text()),
			Place:  k.r.place(item.node()),
		}
		args := *item.node()
		args.children = slices.DeleteFunc(slices.Clone(args.children), func(n *node) bool { return n.key == "at" || n.key == "action" })
		event.Args = json.RawMessage(args.asJSON(false))
		if event.At >= s.Duration && s.Duration > 0 {
			tooLate = append(tooLate, item)
		}
		s.Events = append(s.Events, event)
	}
	if len(tooLate) > 0 {
		tooLate[0].warn("the run ends at %s, so %d of the events will not happen", units.Duration(s.Duration), len(tooLate))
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

// asJSON writes an action's arguments. The items of a list become strings, as
// in [sleep, 5]. So do sizes and rates: the action would take a JSON number as
// bytes or bit/s, but a scenario must name the unit.
func (n *node) asJSON(asText bool) string {
	items := make([]string, len(n.children))
	for i, child := range n.children {
		items[i] = child.asJSON(n.kind == list || child.key == "size" || child.key == "rate")
		if n.kind == mapping {
			items[i] = jsonString(child.key) + ":" + items[i]
		}
	}
	switch lower := strings.ToLower(n.text); {
	case n.kind == null:
		return "null"
	case n.kind == list:
		return "[" + strings.Join(items, ",") + "]"
	case n.kind == mapping:
		return "{" + strings.Join(items, ",") + "}"
	case !asText && slices.Contains([]string{"!!int", "!!float", "!!bool"}, n.tag) && json.Valid([]byte(lower)):
		return lower
	}
	return jsonString(n.text)
}

func jsonString(text string) string {
	quoted, _ := json.Marshal(text) // a string always encodes
	return string(quoted)
}
