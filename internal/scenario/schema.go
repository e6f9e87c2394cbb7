package scenario

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/spf13/viper"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/scenarios"
)

// Schema returns the JSON Schema of a scenario file. The loader takes its keys,
// allowed words, numeric bounds and defaults from it, so that the two cannot drift apart.
func Schema() []byte { return embedded("scenario.schema.json") }

func embedded(name string) []byte {
	data, err := scenarios.Files.ReadFile(name)
	if err != nil {
		panic(err) // go:embed names the file
	}
	return data
}

// spec is the part of JSON Schema that the loader uses.
type spec struct {
	Ref                  string           `json:"$ref"`
	Defs                 map[string]*spec `json:"$defs"`
	Properties           map[string]*spec
	AdditionalProperties bool
	Required             []string
	Items                *spec
	AnyOf                []*spec
	Enum                 []string
	Minimum, Maximum     *float64
	Default              json.RawMessage
}

var rootSpec = sync.OnceValue(func() *spec {
	root := &spec{}
	if err := json.Unmarshal(Schema(), root); err != nil {
		panic(err) // every test would fail
	}
	return root
})

func (s *spec) kind() kind {
	switch {
	case s.Properties != nil:
		return mapping
	case s.Items != nil:
		return list
	}
	return scalar
}

// forms lists the ways in which a value may be written.
func (s *spec) forms() []*spec {
	if s.Ref != "" {
		return rootSpec().Defs[strings.TrimPrefix(s.Ref, "#/$defs/")].forms()
	}
	if s.AnyOf != nil && s.Properties == nil {
		return s.AnyOf
	}
	return []*spec{s}
}

// form returns the way to write a value of that kind, or nil if there is none.
func (s *spec) form(k kind) *spec {
	for _, form := range s.forms() {
		if form.kind() == k {
			return form
		}
	}
	return nil
}

// setDefaults gives viper the defaults of a mapping and of the mappings inside it.
func (s *spec) setDefaults(values *viper.Viper, path string) {
	for name, member := range s.Properties {
		if member.Default != nil {
			values.SetDefault(join(path, name), strings.Trim(string(member.Default), `"`))
		}
		member.setDefaults(values, join(path, name))
	}
}

func (s *spec) keys() []string { return slices.Sorted(maps.Keys(s.Properties)) }

// paths lists the keys below s, with the index 0 for the items of a list.
func (s *spec) paths(prefix string) []string {
	var paths []string
	if items := s.form(list); items != nil {
		paths = items.Items.paths(prefix + "0.")
	}
	if members := s.form(mapping); members != nil {
		for _, key := range members.keys() {
			paths = append(append(paths, prefix+key), members.Properties[key].paths(prefix+key+".")...)
		}
	}
	return paths
}

// check gives viper the values at or below a node that the schema allows, and
// reports and removes the others. It returns false if the node itself is to go.
func (r *reader) check(k key, n *node) bool {
	r.nodes[k.path] = n
	form := k.spec.form(n.kind)
	switch {
	case n.tag == removed, n.kind == null && k.spec.form(scalar) == nil: // an empty section is no mistake
	case n.kind == null || n.kind == scalar && strings.TrimSpace(n.text) == "" && n.key != "":
		k.fail("has no value; give one or remove the key")
	case form == nil:
		k.fail("%s", expected(k.spec))
	case n.kind == scalar && form.Enum != nil:
		at := slices.IndexFunc(form.Enum, func(word string) bool { return textfile.Fold(word) == textfile.Fold(n.text) })
		if at >= 0 {
			r.values.Set(k.path, form.Enum[at])
			return true
		}
		k.fail("%s is not known; %s", textfile.Excerpt(n.text), textfile.Suggest(n.text, form.Enum))
	case n.kind == list:
		n.children = slices.DeleteFunc(n.children, func(item *node) bool { return item.tag == removed })
		// A bad item keeps its place, so that messages count as the file does.
		for i, item := range n.children {
			if !r.check(k.at(strconv.Itoa(i)), item) {
				k.at(strconv.Itoa(i)).fail("is empty; fill it in or remove it")
			}
		}
		return true
	case n.kind == mapping:
		r.checkMembers(k, n, form)
		return true
	default:
		r.values.Set(k.path, n.text)
		return true
	}
	delete(r.nodes, k.path)
	return false
}

func (r *reader) checkMembers(k key, n *node, form *spec) {
	form.setDefaults(r.values, k.path)
	n.children = slices.DeleteFunc(n.children, func(child *node) bool {
		switch {
		case form.Properties[child.key] != nil:
			return !r.check(k.at(child.key), child)
		case form.AdditionalProperties:
			return child.tag == removed
		}
		r.report(child, join(k.String(), child.key), "unknown key; "+r.advise(k, form, child))
		return true
	})
	for _, name := range form.Required {
		k.at(name).require()
	}
}

// advise guesses what an unknown key was meant to be.
func (r *reader) advise(parent key, form *spec, unknown *node) string {
	name := unknown.key
	if _, err := strconv.Atoi(name[:min(len(name), 1)]); err == nil && unknown.kind == null {
		return "inside braces a comma ends the value, so write decimals with a point"
	}
	if strings.Contains(name, ":") {
		return "put a space after the colon"
	}
	if first, rest, dotted := strings.Cut(name, "."); dotted && form.Properties[first] != nil {
		return fmt.Sprintf("write %s indented below %s", rest, first)
	}
	elsewhere := slices.DeleteFunc(rootSpec().paths("."), func(path string) bool { return !strings.HasSuffix(path, "."+name) })
	closest := textfile.Closest(name, form.keys())
	if len(elsewhere) > 0 && closest == "" {
		for i, path := range elsewhere {
			elsewhere[i] = key{path: path[1:]}.String()
		}
		return "did you mean " + strings.Join(elsewhere, " or ") + "?"
	}
	if closest != "" && r.nodes[parent.path].child(closest) == nil {
		r.failed[parent.at(closest).path] = true // or it would be reported as missing too
	}
	return textfile.Suggest(name, form.keys())
}

func expected(s *spec) string {
	var forms []string
	for _, form := range s.forms() {
		switch form.kind() {
		case mapping:
			forms = append(forms, "keys and values ("+textfile.Some(form.keys(), 6)+")")
		case list:
			forms = append(forms, `a list, with "- " before each item`)
		default:
			forms = append(forms, "a single value")
		}
	}
	return "expected " + strings.Join(slices.Compact(forms), " or ")
}
