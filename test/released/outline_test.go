package released

import (
	"fmt"
	"go/constant"
	"go/format"
	"go/types"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const packageClause = "package %s // import %q\n"

// outline writes what a package exports as Go declarations without bodies. An
// internal type that it exposes is declared in the outline, so that the type's
// fields and methods are compared, and the place where it lives is not.
func outline(t *testing.T, pkg *types.Package, packages packageSet) string {
	o := outliner{pkg: pkg, packages: packages, imports: map[string]bool{}, names: map[types.Object]string{}}
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		// The first alias of a hidden type gives that type its name.
		if target := aliased(object); target != nil && o.isHidden(target) && o.names[target] == "" {
			object = target
		}
		o.enqueue(object, name)
	}
	for i := 0; i < len(o.queue); i++ { // a declaration may add to the queue
		o.declare(o.queue[i])
	}
	head := fmt.Sprintf(packageClause, pkg.Name(), pkg.Path())
	for _, path := range slices.Sorted(maps.Keys(o.imports)) {
		head += fmt.Sprintf("import %q\n", path)
	}
	text, err := format.Source([]byte(head + o.text.String()))
	check(t, err)
	return string(text)
}

type outliner struct {
	pkg      *types.Package
	packages packageSet
	imports  map[string]bool
	queue    []types.Object
	names    map[types.Object]string // of those in the queue
	text     strings.Builder
}

// aliased returns the defined type for which an object is just another name, or nil.
func aliased(object types.Object) types.Object {
	if name, ok := object.(*types.TypeName); ok && name.IsAlias() {
		if named, ok := types.Unalias(name.Type()).(*types.Named); ok && named.TypeArgs().Len() == 0 {
			return named.Obj()
		}
	}
	return nil
}

// isHidden reports whether a user cannot write the object's own name.
func (o *outliner) isHidden(object types.Object) bool {
	return object.Pkg() == o.pkg && !object.Exported() || object.Pkg() != nil && isInternal(object.Pkg())
}

func (o *outliner) enqueue(object types.Object, name string) {
	o.queue, o.names[object] = append(o.queue, object), name
}

func (o *outliner) declare(object types.Object) {
	name := o.names[object]
	switch object := object.(type) {
	case *types.Const:
		value, kind := object.Val().ExactString(), o.spell(object.Type())
		if object.Val().Kind() == constant.Float && !strings.Contains(value, ".") {
			value = "1.0 * " + value // an exact value is a fraction of integers
		}
		if strings.HasPrefix(kind, "untyped") {
			kind = ""
		}
		fmt.Fprintf(&o.text, "const %s %s = %s\n", name, kind, value)
	case *types.Var:
		fmt.Fprintf(&o.text, "var %s %s\n", name, o.spell(object.Type()))
	case *types.Func:
		body := ""
		if object.Signature().TypeParams().Len() > 0 {
			body = " {}" // Go demands one of a generic function
		}
		fmt.Fprintf(&o.text, "func %s%s%s\n", name, o.signature(object), body)
	case *types.TypeName:
		name += o.parameters(object.Type())
		named, ok := object.Type().(*types.Named)
		if !ok {
			fmt.Fprintf(&o.text, "\ntype %s = %s\n", name, o.spell(types.Unalias(object.Type())))
			return
		}
		fmt.Fprintf(&o.text, "\ntype %s %s\n", name, o.definition(named.Underlying()))
		for method := range named.Methods() {
			if method.Exported() {
				fmt.Fprintf(&o.text, "func (%s) %s%s\n", o.spell(method.Signature().Recv().Type()), method.Name(), o.signature(method))
			}
		}
	}
}

// parameters returns the bracket that follows the name of a generic type.
func (o *outliner) parameters(t types.Type) string {
	generic, ok := t.(interface{ TypeParams() *types.TypeParamList })
	if !ok || generic.TypeParams().Len() == 0 {
		return ""
	}
	var list []string
	for parameter := range generic.TypeParams().TypeParams() {
		list = append(list, parameter.Obj().Name()+" "+o.spell(parameter.Constraint()))
	}
	return "[" + strings.Join(list, ", ") + "]"
}

func (o *outliner) signature(f *types.Func) string {
	return strings.TrimPrefix(o.spell(f.Type()), "func")
}

// definition leaves out a struct's private fields, but not whether they let == compare it.
func (o *outliner) definition(underlying types.Type) string {
	fields, ok := underlying.(*types.Struct)
	if !ok {
		return o.spell(underlying)
	}
	text, comparable := "struct {\n", true
	for field := range fields.Fields() {
		switch {
		case field.Embedded():
			text += o.spell(field.Type()) + "\n"
		case field.Exported():
			text += field.Name() + " " + o.spell(field.Type()) + "\n"
		case !types.Comparable(field.Type()):
			comparable = false
		}
	}
	if !comparable {
		text += "_ func() // not comparable\n"
	}
	return text + "}"
}

var markedName = regexp.MustCompile(`<<(\S+?)>>\.(\w+)`)

// spell writes a type as the outline must, and notes the imports and declarations that this needs.
func (o *outliner) spell(t types.Type) string {
	marked := types.TypeString(t, func(pkg *types.Package) string { return "<<" + pkg.Path() + ">>" })
	return markedName.ReplaceAllStringFunc(marked, func(match string) string {
		parts := markedName.FindStringSubmatch(match)
		pkg, name := o.packages[parts[1]], parts[2]
		object := pkg.Scope().Lookup(name)
		switch {
		case o.names[object] != "":
		case o.isHidden(object):
			o.enqueue(object, pkg.Name()+"_"+name)
		default:
			o.imports[pkg.Path()] = true
			return pkg.Name() + "." + name
		}
		return o.names[object]
	})
}
