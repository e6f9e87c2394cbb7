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

// node is a YAML value with its aliases expanded. viper does not read the file,
// because it drops each key's line, turns 007 into 7, and takes Slot beside slot.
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

// expander copies a YAML tree into nodes. It counts them, since aliases of
// aliases can make a small file expand without bound.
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

// members adds a mapping's own keys to n, and then the others that "<<" merges in.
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
// viper.Set does not serve: it cannot remove a key, and an index in it hides the list.
func (n *node) set(setting string) error {
	path, text, found := strings.Cut(setting, "=")
	steps := strings.Split(strings.NewReplacer("[", ".", "]", "").Replace(path), ".")
	if !found || slices.Contains(steps, "") || len(steps) > textfile.MaxNesting {
		return errors.New("write it as key=value, such as links.isl.rate=500Mbps")
	}
	return n.setPath(steps, strings.TrimSpace(text))
}

func (n *node) setPath(steps []string, text string) error {
	if len(steps) == 0 {
		value, err := parseSetValue(text)
		value.key = n.key
		*n = *value
		return err
	}
	targets, err := n.targets(steps[0])
	for _, target := range targets {
		if err := target.setPath(steps[1:], text); err != nil {
			return err
		}
	}
	return err
}

// parseSetValue returns a removed node for null, and along with an error.
func parseSetValue(text string) (*node, error) {
	if text == "null" {
		return &node{tag: removed}, nil
	}
	// Only brackets and quotes need YAML; "#" and ":" in other text stay as they are.
	if text == "" || !strings.ContainsRune(`[{"'`, rune(text[0])) {
		return &node{kind: scalar, text: text, tag: (&yaml.Node{Kind: yaml.ScalarNode, Value: text}).ShortTag()}, nil
	}
	value, err := parseYAML(&textfile.File{Name: "the value", Text: text})
	if err != nil {
		return &node{tag: removed}, err
	}
	value.forgetLines()
	return value, nil
}

func (n *node) forgetLines() {
	n.line = 0
	for _, child := range n.children {
		child.forgetLines()
	}
}

// removed tags a key that --set took out. The key stays in the tree until the
// schema is checked, so that a mistyped one is still refused.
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
