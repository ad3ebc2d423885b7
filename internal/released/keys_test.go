package released

import (
	"cmp"
	"go/types"
	"reflect"
	"slices"
	"strings"
)

// keysOf lists the paths in the encoding of a type, each with its kind of value, as in ".members[].name string".
// The format is the name of a struct tag: json or toml.
func keysOf(format string, t types.Type) set {
	w := keyWalker{format: format, keys: set{}}
	w.walk("", t)
	return w.keys
}

type keyWalker struct {
	format string
	keys   set
	// inside has the structs on the way to the present path, so that one which contains itself ends the walk.
	inside []*types.Struct
}

func (w *keyWalker) walk(path string, t types.Type) {
	if hasMethod(t, "MarshalText") || hasMethod(t, "UnmarshalText") {
		w.keys[path+" string"] = true
		return
	}
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		w.walk(path, t.Elem())
	case *types.Slice:
		w.walk(path+"[]", t.Elem())
	case *types.Array:
		w.walk(path+"[]", t.Elem())
	case *types.Map:
		w.walk(path+".*", t.Elem())
	case *types.Struct:
		w.walkFields(path, t)
	case *types.Basic:
		kind := t.Name()
		if t.Info()&types.IsNumeric != 0 {
			kind = "number"
		}
		w.keys[path+" "+kind] = true
	default:
		w.keys[path+" value"] = true
	}
}

func (w *keyWalker) walkFields(path string, t *types.Struct) {
	if slices.Contains(w.inside, t) {
		return
	}
	w.inside = append(w.inside, t)
	for i := range t.NumFields() {
		field := t.Field(i)
		key, _, _ := strings.Cut(reflect.StructTag(t.Tag(i)).Get(w.format), ",")
		switch {
		case field.Embedded() && key == "":
			w.walk(path, field.Type())
		case field.Exported() && key != "-":
			w.walk(path+"."+cmp.Or(key, field.Name()), field.Type())
		}
	}
	w.inside = w.inside[:len(w.inside)-1]
}

func hasMethod(t types.Type, name string) bool {
	object, _, _ := types.LookupFieldOrMethod(t, true, nil, name)
	_, found := object.(*types.Func)
	return found
}

// isTagged reports whether t is a struct that names a key in the format.
func isTagged(format string, t types.Type) bool {
	fields, ok := t.Underlying().(*types.Struct)
	for i := 0; ok && i < fields.NumFields(); i++ {
		if reflect.StructTag(fields.Tag(i)).Get(format) != "" {
			return true
		}
	}
	return false
}
