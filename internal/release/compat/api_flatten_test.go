package compat

import (
	"fmt"
	"go/token"
	"go/types"
	"reflect"
	"strings"
)

// exportedPrefix starts with a capital, so that go/types counts a name such as "conductor.Open" as exported.
const exportedPrefix = "Exported "

// flatten copies the public packages, with every type of the module that they reach, into one package for apidiff.
//
// apidiff compares a type from another package only by its path and name. On the real packages it would therefore miss
// a field removed from an internal type that a public alias exposes, and would reject a harmless move of that type.
// In the copy, each type of the module is an unexported type of the package under comparison. apidiff matches those by
// where they are used, whatever their names, and compares their fields and methods.
func flatten(public []*types.Package) *types.Package {
	f := flattener{pkg: types.NewPackage(modulePath, "api"), copies: map[string]*types.Named{}}
	for _, pkg := range public {
		// This variable stands for the package itself, so that losing even an empty one is reported.
		f.pkg.Scope().Insert(types.NewVar(token.NoPos, f.pkg, exportedPrefix+"package "+shortPath(pkg), markerType))
		for _, name := range pkg.Scope().Names() {
			if declared := pkg.Scope().Lookup(name); declared.Exported() {
				f.pkg.Scope().Insert(f.copyDeclaration(exportedPrefix+shortPath(pkg)+"."+name, declared))
			}
		}
	}
	return f.pkg
}

// markerType is the type of the variables and fields that are added only so that apidiff notices when they go.
var markerType = types.Typ[types.Bool]

func shortPath(pkg *types.Package) string { return strings.TrimPrefix(pkg.Path(), modulePath+"/") }

type flattener struct {
	pkg *types.Package
	// copies holds the named types copied so far, by qualified name.
	copies map[string]*types.Named
}

func (f flattener) copyDeclaration(name string, declared types.Object) types.Object {
	copied := f.copyType(declared.Type())
	switch declared := declared.(type) {
	case *types.Const:
		return types.NewConst(token.NoPos, f.pkg, name, copied, declared.Val())
	case *types.Func:
		return types.NewFunc(token.NoPos, f.pkg, name, copied.(*types.Signature))
	case *types.TypeName:
		return types.NewTypeName(token.NoPos, f.pkg, name, copied)
	default:
		return types.NewVar(token.NoPos, f.pkg, name, copied)
	}
}

func (f flattener) copyType(original types.Type) types.Type {
	switch t := types.Unalias(original).(type) {
	case *types.Named:
		return f.copyNamed(t)
	case *types.Struct:
		return f.copyStruct(t)
	case *types.Interface:
		return f.copyInterface(t, nil)
	case *types.Signature:
		return f.copySignature(t, nil)
	case *types.Pointer:
		return types.NewPointer(f.copyType(t.Elem()))
	case *types.Slice:
		return types.NewSlice(f.copyType(t.Elem()))
	case *types.Array:
		return types.NewArray(f.copyType(t.Elem()), t.Len())
	case *types.Map:
		return types.NewMap(f.copyType(t.Key()), f.copyType(t.Elem()))
	case *types.Chan:
		return types.NewChan(t.Dir(), f.copyType(t.Elem()))
	default: // a basic type, or a type parameter, which apidiff compares by position
		return t
	}
}

// copyNamed leaves other modules' types as they are. The exception is an instance of a generic type, such as
// iter.Seq[Entity], whose type arguments apidiff would ignore.
func (f flattener) copyNamed(original *types.Named) *types.Named {
	pkg := original.Obj().Pkg()
	inModule := pkg != nil && strings.HasPrefix(pkg.Path(), modulePath+"/")
	isInstance := original.TypeArgs().Len() > 0
	if !inModule && !isInstance {
		return original
	}
	name := types.TypeString(original, shortPath)
	if copied, found := f.copies[name]; found {
		return copied
	}
	copied := types.NewNamed(types.NewTypeName(token.NoPos, f.pkg, name, nil), nil, nil)
	f.copies[name] = copied // before its parts, which may refer back to it
	if !isInstance {
		copied.SetTypeParams(f.copyTypeParams(original.TypeParams()))
	}
	if methods, isInterface := original.Underlying().(*types.Interface); isInterface {
		copied.SetUnderlying(f.copyInterface(methods, copied))
		return copied
	}
	copied.SetUnderlying(f.copyType(original.Underlying()))
	for method := range original.Methods() {
		var receiver types.Type = copied
		if _, byPointer := method.Signature().Recv().Type().(*types.Pointer); byPointer {
			receiver = types.NewPointer(copied)
		}
		copied.AddMethod(f.copyMethod(method, receiver))
	}
	return copied
}

// copyStruct follows each exported field with a marker field named after its JSON tag. apidiff ignores tags, but it
// reports the marker as removed when the tag changes.
func (f flattener) copyStruct(original *types.Struct) *types.Struct {
	var fields []*types.Var
	for i := range original.NumFields() {
		field := original.Field(i)
		fieldType := f.copyType(field.Type())
		fields = append(fields, types.NewField(token.NoPos, f.pkg, field.Name(), fieldType, field.Embedded()))
		if field.Exported() {
			marker := fmt.Sprintf("%s's tag json:%q", field.Name(), reflect.StructTag(original.Tag(i)).Get("json"))
			fields = append(fields, types.NewField(token.NoPos, f.pkg, marker, markerType, false))
		}
	}
	return types.NewStruct(fields, nil)
}

func (f flattener) copyInterface(original *types.Interface, receiver types.Type) *types.Interface {
	if !original.IsMethodSet() {
		return original // a constraint such as ~int | ~string
	}
	var methods []*types.Func
	for method := range original.Methods() {
		methods = append(methods, f.copyMethod(method, receiver))
	}
	return types.NewInterfaceType(methods, nil).Complete()
}

func (f flattener) copyMethod(original *types.Func, receiver types.Type) *types.Func {
	return types.NewFunc(token.NoPos, f.pkg, original.Name(), f.copySignature(original.Signature(), receiver))
}

// copySignature takes a nil receiver for a function, and for a method of an interface without a name.
func (f flattener) copySignature(original *types.Signature, receiver types.Type) *types.Signature {
	var receiverVar *types.Var
	if receiver != nil {
		receiverVar = types.NewParam(token.NoPos, f.pkg, "", receiver)
	}
	return types.NewSignatureType(receiverVar, nil, f.copyTypeParams(original.TypeParams()),
		f.copyTuple(original.Params()), f.copyTuple(original.Results()), original.Variadic())
}

func (f flattener) copyTuple(original *types.Tuple) *types.Tuple {
	var copied []*types.Var
	for variable := range original.Variables() {
		copied = append(copied, types.NewParam(token.NoPos, f.pkg, "", f.copyType(variable.Type())))
	}
	return types.NewTuple(copied...)
}

func (f flattener) copyTypeParams(original *types.TypeParamList) []*types.TypeParam {
	var copied []*types.TypeParam
	for param := range original.TypeParams() {
		name := types.NewTypeName(token.NoPos, f.pkg, param.Obj().Name(), nil)
		copied = append(copied, types.NewTypeParam(name, f.copyType(param.Constraint())))
	}
	return copied
}
