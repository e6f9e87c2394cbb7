package action

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// Field is one argument of a request, and sets it from text as a flag does.
// A request's struct describes it in tags: json for its name, help, and arg
// for its place on the command line ("required" or "optional"; else a flag).
type Field struct {
	Name       string
	Help       string
	Positional bool
	Required   bool
	keepsZero  bool // its default is not its zero
	value      reflect.Value
}

// textValue is a quantity of package units.
type textValue interface {
	Set(text string) error
	Type() string
}

// Fields lists a request's arguments in order.
func Fields(request Request) []Field {
	var fields []Field
	value := reflect.ValueOf(request).Elem()
	for _, member := range reflect.VisibleFields(value.Type()) {
		if member.Anonymous {
			continue
		}
		name, _, omitsZero := strings.Cut(member.Tag.Get("json"), ",")
		arg := member.Tag.Get("arg")
		fields = append(fields, Field{
			Name: name, Help: member.Tag.Get("help"),
			Positional: arg != "", Required: arg == "required",
			keepsZero: !omitsZero, value: value.FieldByIndex(member.Index),
		})
	}
	return fields
}

// FieldNamed returns one argument of a request.
func FieldNamed(request Request, name string) (Field, error) {
	var names []string
	for _, field := range Fields(request) {
		if field.Name == name {
			return field, nil
		}
		names = append(names, field.Name)
	}
	if len(names) == 0 {
		return Field{}, errors.New("this action takes no arguments")
	}
	return Field{}, fmt.Errorf("unknown argument; %s", textfile.Suggest(name, names))
}

// IsList reports whether each Set adds an item.
func (f Field) IsList() bool { return f.value.Kind() == reflect.Slice }

// IsSwitch reports whether the argument is true or false.
func (f Field) IsSwitch() bool { return f.value.Kind() == reflect.Bool }

func (f Field) missing() bool { return f.value.IsZero() || f.IsList() && f.value.Len() == 0 }

// bare returns the field's type without the pointer that makes it optional.
func (f Field) bare() reflect.Type {
	if f.value.Kind() == reflect.Pointer {
		return f.value.Type().Elem()
	}
	return f.value.Type()
}

// Type names the value in a flag's help.
func (f Field) Type() string {
	switch value := reflect.New(f.bare()).Interface().(type) {
	case textValue:
		return value.Type()
	case *[]string:
		return "string"
	case *int, *int64:
		return "int"
	}
	return f.bare().Name()
}

// String returns the value, or "" if it has none.
func (f Field) String() string {
	if !f.value.IsValid() || f.missing() {
		return ""
	}
	return fmt.Sprint(reflect.Indirect(f.value).Interface())
}

// Set reads the value from text.
func (f Field) Set(text string) (err error) {
	if f.value.Kind() == reflect.Pointer {
		f.value.Set(reflect.New(f.bare()))
	}
	target := reflect.Indirect(f.value)
	switch value := target.Addr().Interface().(type) {
	case textValue:
		return value.Set(text)
	case *string:
		*value = text
	case *[]string:
		*value = append(*value, text)
	case *bool:
		if *value, err = strconv.ParseBool(text); err != nil {
			return fmt.Errorf("%q is neither true nor false", text)
		}
	default:
		number, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return fmt.Errorf("%q is not a whole number", text)
		}
		target.SetInt(number)
	}
	return nil
}

// setJSON reads a JSON value as if its text were typed, so that a bare number
// is a catalogue number where a node is wanted, and lacks a unit where a
// quantity is.
func (f Field) setJSON(raw json.RawMessage) error {
	var text string
	switch {
	case string(raw) == "null":
		return nil
	case raw[0] == '[' && f.IsList():
		var items []json.RawMessage
		if err := json.Unmarshal(raw, &items); err != nil {
			return err
		}
		for _, item := range items {
			if err := f.setJSON(item); err != nil {
				return err
			}
		}
		return nil
	case raw[0] == '[' || raw[0] == '{':
		return fmt.Errorf("%s is not a single value", raw)
	case json.Unmarshal(raw, &text) == nil:
		return f.Set(text)
	}
	return f.Set(string(raw))
}

// Encode writes a request as Spec.Parse reads it: quantities have their units,
// and what was not given is left out.
func Encode(request Request) json.RawMessage {
	args := map[string]json.RawMessage{}
	for _, field := range Fields(request) {
		value := reflect.Indirect(field.value)
		if !value.IsValid() || field.missing() && !field.keepsZero {
			continue
		}
		// Strings, numbers and lists of strings always encode.
		if _, quantity := value.Addr().Interface().(textValue); quantity {
			args[field.Name], _ = json.Marshal(fmt.Sprint(value.Interface()))
		} else {
			args[field.Name], _ = json.Marshal(value.Interface())
		}
	}
	text, _ := json.Marshal(args)
	return text
}
