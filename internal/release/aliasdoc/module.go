package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// module parses the packages of one Go module on demand.
type module struct {
	root, path string
	fset       *token.FileSet
	// types caches the type declarations of each package, by import path and then by name.
	types map[string]map[string]*typeDecl
	// files holds every parsed file by its name on disk.
	files map[string]*sourceFile
}

// typeName identifies a declared type by its package's import path and its name.
type typeName struct{ pkg, name string }

type sourceFile struct {
	name, pkg string
	text      []byte
	syntax    *ast.File
}

type typeDecl struct {
	typeName
	file    *sourceFile
	decl    *ast.GenDecl
	spec    *ast.TypeSpec
	methods []*doc.Func
}

var modulePath = regexp.MustCompile(`(?m)^module\s+(\S+)`)

// findModule returns the module that contains a folder.
func findModule(start string) (*module, error) {
	dir, err := filepath.Abs(start)
	if err != nil {
		return nil, err
	}
	for {
		goMod, _ := os.ReadFile(filepath.Join(dir, "go.mod")) // most folders have none
		if match := modulePath.FindSubmatch(goMod); match != nil {
			return &module{
				root: dir, path: string(match[1]), fset: token.NewFileSet(),
				types: map[string]map[string]*typeDecl{}, files: map[string]*sourceFile{},
			}, nil
		}
		if filepath.Dir(dir) == dir {
			return nil, errors.New("no go.mod found: run this inside the module")
		}
		dir = filepath.Dir(dir)
	}
}

// importPath returns the import path of a folder that is given relative to the module's root.
func (m *module) importPath(dir string) string { return path.Join(m.path, filepath.ToSlash(dir)) }

// load returns the types that a package of this module declares, by name.
func (m *module) load(pkg string) (map[string]*typeDecl, error) {
	if types, loaded := m.types[pkg]; loaded {
		return types, nil
	}
	files, err := m.parse(pkg)
	if err != nil {
		return nil, err
	}
	types := map[string]*typeDecl{}
	var syntax []*ast.File
	for _, file := range files {
		syntax = append(syntax, file.syntax)
		for _, decl := range file.syntax.Decls {
			group, ok := decl.(*ast.GenDecl)
			if !ok || group.Tok != token.TYPE {
				continue
			}
			for _, spec := range group.Specs {
				spec := spec.(*ast.TypeSpec)
				name := typeName{pkg, spec.Name.Name}
				types[name.name] = &typeDecl{typeName: name, file: file, decl: group, spec: spec}
			}
		}
	}
	docs, err := doc.NewFromFiles(m.fset, syntax, pkg, doc.AllDecls|doc.PreserveAST)
	if err != nil {
		return nil, err
	}
	for _, documented := range docs.Types {
		types[documented.Name].methods = documented.Methods
	}
	m.types[pkg] = types
	return types, nil
}

// parse reads the files of a package, except its tests.
func (m *module) parse(pkg string) ([]*sourceFile, error) {
	dir := filepath.Join(m.root, filepath.FromSlash(strings.TrimPrefix(pkg, m.path)))
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var files []*sourceFile
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), ".go") || strings.HasSuffix(entry.Name(), "_test.go") {
			continue
		}
		file := &sourceFile{name: filepath.Join(dir, entry.Name()), pkg: pkg}
		if file.text, err = os.ReadFile(file.name); err != nil {
			return nil, err
		}
		if file.syntax, err = parser.ParseFile(m.fset, file.name, file.text, parser.ParseComments); err != nil {
			return nil, err
		}
		m.files[file.name] = file
		files = append(files, file)
	}
	return files, nil
}

// aliasTarget returns the definition of the internal type that t is an alias of, following any further aliases. It
// returns nil if t is not an alias of a type in another package, or if that type is public and so documents itself.
func (m *module) aliasTarget(t *typeDecl) (*typeDecl, error) {
	selector, qualified := t.spec.Type.(*ast.SelectorExpr)
	if !t.spec.Assign.IsValid() || !qualified {
		return nil, nil
	}
	name := t.file.resolve(selector)
	if !strings.HasPrefix(name.pkg, m.path+"/") {
		return nil, nil
	}
	types, err := m.load(name.pkg)
	if err != nil {
		return nil, err
	}
	target := types[name.name]
	if target == nil {
		return nil, fmt.Errorf("%s: package %s has no type %s", m.fset.Position(t.spec.Pos()), name.pkg, name.name)
	}
	if further, err := m.aliasTarget(target); further != nil || err != nil {
		return further, err
	}
	if !strings.Contains(target.pkg+"/", "/internal/") {
		return nil, nil
	}
	return target, nil
}

// resolve returns the type that an expression such as model.View names in this file. It assumes that a package is named
// after its folder, which is true of this module's packages.
func (f *sourceFile) resolve(selector *ast.SelectorExpr) typeName {
	qualifier := selector.X.(*ast.Ident).Name
	for _, spec := range f.syntax.Imports {
		pkg, _ := strconv.Unquote(spec.Path.Value) // the parser has checked the literal
		name := path.Base(pkg)
		if spec.Name != nil {
			name = spec.Name.Name
		}
		if name == qualifier {
			return typeName{pkg, selector.Sel.Name}
		}
	}
	return typeName{}
}

// offset returns the index of a position in the file's text.
func (f *sourceFile) offset(pos token.Pos) int { return int(pos - f.syntax.FileStart) }
