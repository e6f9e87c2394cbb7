package released

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// TestScenarioKeys checks the keys by the scenario that a run writes back: a
// key that is accepted and then ignored is missing there.
func TestScenarioKeys(t *testing.T) {
	t.Parallel()
	f, u := observe(t), newUser(t, inputs)
	for _, name := range []string{"keys", "defaults"} {
		u.Do("simulate", name+".yaml", "--out", name)
		for key, node := range keysOf(t, read(t, u.Dir, name, "scenario.yaml")) {
			// Paths lead to the test's folder, or to copies whose names are not promised.
			if node.Kind == yaml.ScalarNode && !strings.Contains(node.Value, u.Dir) && !strings.HasPrefix(node.Value, "inputs/") {
				f.add(name+".yaml", key+" = "+node.Value)
			}
		}
	}
	for _, task := range readTable(t, u.Dir, "defaults", "tasks.csv") {
		if task["workload"] == "inject" {
			for _, column := range []string{"id", "size_bytes", "compute_s", "deadline_s"} {
				f.add("inject by default", column+" = "+task[column])
			}
		}
	}
	for line := range strings.Lines(u.Do("__complete", "scenarios", "")) {
		if name := strings.Fields(line)[0]; !strings.HasPrefix(name, ":") {
			f.addCommand(u, "validate "+name)
		}
	}
	f.keep("scenarios.txt")
}

var listIndex = regexp.MustCompile(`\.\d+`)

// TestSchema loads every value that the schema lists for a key.
func TestSchema(t *testing.T) {
	t.Parallel()
	f, u := observe(t), newUser(t, inputs)
	places := map[string]string{} // for each key of the schema, its first place in keys.yaml
	for _, place := range slices.Backward(slices.Sorted(maps.Keys(keysOf(t, read(t, inputs, "keys.yaml"))))) {
		places[listIndex.ReplaceAllString(place, "")] = place
	}
	var root schema
	check(t, json.Unmarshal([]byte(u.Do("schema")), &root))
	root.walk("", func(key string, values []string) {
		f.add(key, "is in the schema")
		if places[key] == "" {
			if recording() {
				t.Errorf("add %s to %s/keys.yaml", key, inputs)
			}
			return
		}
		for _, value := range values {
			// The events go, since they name links that some values take away.
			switch outcome := u.Try("validate", "keys.yaml", "--set", "events=null", "--set", places[key]+"="+value); {
			case outcome.Code == 0:
				f.add(key, value+" loads")
			case recording():
				t.Errorf("%s=%s: %s", key, value, outcome.Stderr)
			default: // a value that is not yet released may need more than keys.yaml has
				t.Logf("%s=%s: %s", key, value, outcome.Stderr)
			}
		}
	})
	f.keep("schema.txt")
}

// schema is the part of a JSON Schema that names keys and their values.
type schema struct {
	Properties map[string]schema
	Items      *schema
	AnyOf      []schema
	Ref        string            `json:"$ref"`
	Defs       map[string]schema `json:"$defs"`
	Enum       []string
	Examples   []string
}

func (s schema) walk(key string, visit func(key string, values []string)) {
	if key != "" {
		visit(key, append(s.Enum, s.Examples...))
	}
	below := func(part schema, key string) {
		part.Defs = s.Defs
		part.walk(key, visit)
	}
	for name, property := range s.Properties {
		below(property, strings.TrimPrefix(key+"."+name, "."))
	}
	for _, choice := range s.AnyOf {
		below(choice, key)
	}
	if s.Items != nil {
		below(*s.Items, key)
	}
	if shared, ok := s.Defs[strings.TrimPrefix(s.Ref, "#/$defs/")]; ok {
		shared.Examples = nil // of a unit, and perhaps out of this key's range
		below(shared, key)
	}
}

// keysOf returns every value of a YAML text, by its key as --set writes it.
func keysOf(t *testing.T, text string) map[string]*yaml.Node {
	var document yaml.Node
	check(t, yaml.Unmarshal([]byte(text), &document))
	keys := map[string]*yaml.Node{}
	var walk func(key string, node *yaml.Node)
	walk = func(key string, node *yaml.Node) {
		keys[strings.TrimPrefix(key, ".")] = node
		for i, child := range node.Content {
			if node.Kind == yaml.SequenceNode {
				walk(fmt.Sprint(key, ".", i), child)
			} else if i%2 == 1 {
				walk(key+"."+node.Content[i-1].Value, child)
			}
		}
	}
	walk("", document.Content[0])
	return keys
}
