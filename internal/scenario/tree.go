package scenario

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/phoenix-testbed/testbed/internal/textfile"
)

type kind int

const (
	null kind = iota
	scalar
	list
	mapping
)

// node is a YAML value with its aliases expanded. It keeps what viper drops:
// the line of each key, and a scalar's text as it was typed.
type node struct {
	kind     kind
	key      string // in its mapping
	text     string
	tag      string // the type that YAML gives a scalar
	children []*node
	line     int // 0 for a value from --set
}

func (n *node) child(key string) *node {
	for _, child := range n.children {
		if child.key == key {
			return child
		}
	}
	return nil
}

// normalKey lets "Per-Plane" stand for "per_plane".
func normalKey(key string) string {
	return strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(strings.TrimSpace(key)))
}

func parseYAML(file *textfile.File) (*node, error) {
	// Text pasted from a web page is indented with no-break spaces.
	decoder := yaml.NewDecoder(strings.NewReader(strings.ReplaceAll(file.Text, "\u00a0", " ")))
	root := &node{line: 1}
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return root, nil
		}
		if err != nil {
			return nil, syntaxError(file, err)
		}
		next, err := (&expander{file: file}).expand(document.Content[0], 0)
		switch {
		case err != nil:
			return nil, err
		case next.kind != null && root.kind != null:
			return nil, file.Errorf(next.line, "a second YAML document starts here; a file holds one scenario")
		case next.kind != null:
			root = next
		}
	}
}

func syntaxError(file *textfile.File, err error) error {
	parts := regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`).FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	advice := "check the indentation, brackets and quotes from here on"
	if tab := regexp.MustCompile(`(?m)^ *\t`).FindStringIndex(file.Text); tab != nil {
		line, advice = file.LineAt(tab[0]), "indent with spaces, not tabs"
	}
	return file.Errorf(line, "not valid YAML: %s; %s", parts[2], advice)
}

type expander struct {
	file   *textfile.File
	values int
}

func (e *expander) expand(source *yaml.Node, depth int) (*node, error) {
	if e.values++; e.values > maxValues {
		return nil, e.file.Errorf(source.Line, "the file has more than the limit of %d values", maxValues)
	}
	if depth > textfile.MaxNesting {
		return nil, e.file.Errorf(source.Line, "values are nested deeper than the limit of %d", textfile.MaxNesting)
	}
	n := &node{line: source.Line}
	switch source.Kind {
	case yaml.AliasNode:
		return e.expand(source.Alias, depth+1)
	case yaml.MappingNode:
		n.kind = mapping
		return n, e.members(n, source.Content, depth)
	case yaml.SequenceNode:
		n.kind = list
		for _, item := range source.Content {
			child, err := e.expand(item, depth+1)
			if err != nil {
				return nil, err
			}
			n.children = append(n.children, child)
		}
	default:
		if n.tag = source.ShortTag(); n.tag != "!!null" {
			n.kind, n.text = scalar, source.Value
		}
	}
	return n, nil
}

func (e *expander) members(n *node, pairs []*yaml.Node, depth int) error {
	lines := make(map[string]int)
	var inherited []*node
	for pair := range slices.Chunk(pairs, 2) {
		child, err := e.expand(pair[1], depth+1)
		if err != nil {
			return err
		}
		if pair[0].ShortTag() == "!!merge" {
			sources := []*node{child}
			if child.kind == list {
				sources = child.children
			}
			for _, source := range sources {
				if source.kind != mapping {
					return e.file.Errorf(pair[0].Line, "<< needs keys and values to merge")
				}
				inherited = append(inherited, source.children...)
			}
			continue
		}
		child.key, child.line = normalKey(pair[0].Value), pair[0].Line
		if first, twice := lines[child.key]; twice {
			return e.file.Errorf(child.line, "the key %s stands on line %d already; remove one", textfile.Excerpt(child.key), first)
		}
		lines[child.key] = child.line
		n.children = append(n.children, child)
	}
	for _, child := range inherited {
		if _, own := lines[child.key]; !own {
			lines[child.key] = child.line
			n.children = append(n.children, child)
		}
	}
	return nil
}

// set applies one "key=value". A step of the key may be a list's index, one
// past its end to add an item, or * for every item. The value null removes the key.
func (n *node) set(setting string) error {
	path, text, found := strings.Cut(setting, "=")
	steps := strings.Split(strings.NewReplacer("[", ".", "]", "").Replace(path), ".")
	if !found || slices.Contains(steps, "") || len(steps) > textfile.MaxNesting {
		return errors.New("write it as key=value, such as links.isl.rate=500Mbps")
	}
	text = strings.TrimSpace(text)
	return n.walk(steps, func() (*node, error) {
		if text == "null" {
			return nil, nil
		}
		// Only brackets and quotes need YAML; "#" and ":" in other text stay as they are.
		if text == "" || !strings.ContainsRune(`[{"'`, rune(text[0])) {
			return &node{kind: scalar, text: text, tag: (&yaml.Node{Kind: yaml.ScalarNode, Value: text}).ShortTag()}, nil
		}
		value, err := parseYAML(&textfile.File{Name: "the value", Text: text})
		if err == nil {
			value.forgetLines()
		}
		return value, err
	})
}

func (n *node) forgetLines() {
	n.line = 0
	for _, child := range n.children {
		child.forgetLines()
	}
}

func (n *node) walk(steps []string, value func() (*node, error)) error {
	targets, err := n.targets(steps[0])
	if err != nil {
		return err
	}
	for _, target := range targets {
		if len(steps) > 1 {
			if err := target.walk(steps[1:], value); err != nil {
				return err
			}
			continue
		}
		replacement, err := value()
		if replacement == nil {
			// The tombstone lets a mistyped key be refused even here.
			replacement = &node{tag: removed}
		}
		replacement.key = target.key
		*target = *replacement
		if err != nil {
			return err
		}
	}
	return nil
}

const removed = "!removed"

// targets returns the children that a step names, adding one if need be.
func (n *node) targets(step string) ([]*node, error) {
	index, err := strconv.Atoi(step)
	indexed := err == nil || step == "*"
	if n.kind == null || n.kind == scalar {
		*n = node{kind: mapping, key: n.key, line: n.line}
		if indexed {
			n.kind = list
		}
	}
	switch {
	case n.kind == mapping:
		if n.child(normalKey(step)) == nil {
			n.children = append(n.children, &node{key: normalKey(step)})
		}
		return []*node{n.child(normalKey(step))}, nil
	case !indexed:
		return nil, fmt.Errorf("%s is a list; write %[1]s.0.%s for its first item, or %[1]s.*.%[2]s for all", n.key, step)
	case step == "*" && len(n.children) > 0:
		return n.children, nil
	case step == "*" || index < 0 || index > len(n.children):
		return nil, fmt.Errorf("%s has %d items, counted from 0", n.key, len(n.children))
	case index == len(n.children):
		n.children = append(n.children, &node{})
	}
	return n.children[index : index+1], nil
}

// plain returns the value in the form that viper takes.
func (n *node) plain() any {
	switch n.kind {
	case mapping:
		members := make(map[string]any, len(n.children))
		for _, child := range n.children {
			members[child.key] = child.plain()
		}
		return members
	case list:
		items := make([]any, len(n.children))
		for i, child := range n.children {
			items[i] = child.plain()
		}
		return items
	}
	return n.text
}
