package textfile

import (
	"encoding/json"
	"errors"
	"io"
	"strconv"
	"strings"
)

// Kind is the type of a JSON value.
type Kind int

// The kinds of JSON value. Strings, numbers and booleans are all Scalar, since
// catalogues differ on whether to quote their numbers.
const (
	Null Kind = iota
	Scalar
	Array
	Object
)

// maxValues bounds the memory of a file that is nothing but brackets and commas.
const maxValues = 10_000_000

// Value is a JSON value that knows its line.
type Value struct {
	Kind  Kind
	Line  int
	Key   string // in its object
	Text  string
	Items []Value // of an array or an object, in order
}

// Get returns the member whose key is equal under Fold, or a Null.
func (v Value) Get(key string) Value {
	key = Fold(key)
	for _, item := range v.Items {
		if v.Kind == Object && Fold(item.Key) == key {
			return item
		}
	}
	return Value{Line: v.Line}
}

// IsJSON reports whether the text starts as JSON does, and not as a title in brackets.
func (f *File) IsJSON() bool {
	text := strings.TrimSpace(f.Text)
	if rest, found := strings.CutPrefix(text, "["); found {
		rest = strings.TrimSpace(rest)
		return rest == "" || strings.ContainsRune(`{[]"`, rune(rest[0]))
	}
	return strings.HasPrefix(text, "{") || strings.HasPrefix(text, "/") && strings.Contains(text, "{")
}

// JSON parses the file. Several values in a row, as in JSON Lines, make an array.
func (f *File) JSON() (Value, error) {
	p := &jsonParser{file: f, decoder: json.NewDecoder(strings.NewReader(f.Text)), line: 1}
	p.decoder.UseNumber()
	all := Value{Kind: Array, Line: 1}
	for {
		token, err := p.decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return all, p.explain(err)
		}
		value, err := p.value(token, 0)
		if err != nil {
			return all, err
		}
		all.Items = append(all.Items, value)
	}
	switch len(all.Items) {
	case 0:
		return all, f.Errorf(0, "the file is empty")
	case 1:
		return all.Items[0], nil
	}
	return all, nil
}

type jsonParser struct {
	file         *File
	decoder      *json.Decoder
	line, offset int
	values       int
}

func (p *jsonParser) currentLine() int {
	offset := min(int(p.decoder.InputOffset()), len(p.file.Text))
	p.line += strings.Count(p.file.Text[p.offset:offset], "\n")
	p.offset = offset
	return p.line
}

func (p *jsonParser) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return p.file.Errorf(p.file.LineAt(len(strings.TrimRight(p.file.Text, "\n"))), "the JSON stops short; the file may have been cut off")
	}
	return p.file.Errorf(p.currentLine(), "not valid JSON: %w", err)
}

func (p *jsonParser) next() (json.Token, error) {
	token, err := p.decoder.Token()
	if err != nil {
		return nil, p.explain(err)
	}
	return token, nil
}

func (p *jsonParser) value(token json.Token, depth int) (Value, error) {
	value := Value{Kind: Scalar, Line: p.currentLine()}
	if p.values++; p.values > maxValues {
		return value, p.file.Errorf(value.Line, "the file has more than the limit of %d values", maxValues)
	}
	switch token := token.(type) {
	case string:
		value.Text = strings.TrimSpace(token)
	case json.Number:
		value.Text = token.String()
	case bool:
		value.Text = strconv.FormatBool(token)
	case json.Delim:
		value.Kind = Array
		if token == '{' {
			value.Kind = Object
		}
		err := p.items(&value, depth+1)
		return value, err
	default:
		value.Kind = Null
	}
	return value, nil
}

func (p *jsonParser) items(parent *Value, depth int) error {
	if depth > MaxNesting {
		return p.file.Errorf(parent.Line, "values are nested deeper than the limit of %d", MaxNesting)
	}
	keys := make(map[string]bool)
	for {
		token, err := p.next()
		if err != nil || token == json.Delim(']') || token == json.Delim('}') {
			return err
		}
		var key string
		if parent.Kind == Object {
			key, _ = token.(string)
			if keys[key] {
				return p.file.Errorf(p.currentLine(), "the key %s stands twice in one object; remove one", Excerpt(key))
			}
			keys[key] = true
			if token, err = p.next(); err != nil {
				return err
			}
		}
		item, err := p.value(token, depth)
		if err != nil {
			return err
		}
		item.Key = key
		parent.Items = append(parent.Items, item)
	}
}

// Records returns as rows the objects of an array, of several arrays in a row, or of an
// array that an API wrapped in an object. A lone object is one record.
func (f *File) Records(root Value, columns Columns) ([]Row, error) {
	find := columns.Finder()
	var rows []Row
	var collect func(Value) error
	collect = func(value Value) error {
		for _, wrapper := range [...]string{"results", "data", "stations", "sites"} {
			if value.Kind == Object && len(value.Items) < 8 && value.Get(wrapper).Kind == Array {
				if value.Get("next").Text != "" && root.Kind == Object {
					f.Warnf(value.Get("next").Line, "this is one page of a longer list")
				}
				value = value.Get(wrapper)
			}
		}
		if value.Kind != Array {
			row, err := f.Record(value, find)
			rows = append(rows, row)
			return err
		}
		for _, item := range value.Items {
			if err := collect(item); err != nil {
				return err
			}
		}
		return nil
	}
	err := collect(root)
	return rows, err
}

// Record makes a row of the members of an object for which find returns a column.
func (f *File) Record(object Value, find func(key string) string) (Row, error) {
	row := Row{File: f, Line: object.Line, Cells: make(map[string]string)}
	if object.Kind != Object {
		return row, f.Errorf(object.Line, "expected an object with named fields, such as {\"name\": …}")
	}
	for _, member := range object.Items {
		name := find(member.Key)
		switch {
		case name == "":
		case member.Kind > Scalar:
			return row, f.Errorf(member.Line, "%s: expected one value, not a list or an object", member.Key)
		case row.Cells[name] == "":
			row.Cells[name] = member.Text
		case member.Text != "" && member.Text != row.Cells[name]:
			return row, f.Errorf(member.Line, "%s: another key already gives %s; remove one", member.Key, name)
		}
	}
	return row, nil
}
