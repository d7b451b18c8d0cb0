package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/format"
	"go/token"
	"path"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxColumns = 120
	tabColumns = 4
	// blockIndent is the width of the "//" and the tab that put a line in a doc comment's code block.
	blockIndent = len("//") + tabColumns
)

// renderer writes type definitions as the users of one public package see them.
type renderer struct {
	module *module
	// names holds the public spelling of each internal type that has an alias.
	names map[typeName]string
}

// definition returns formatted Go source for an alias's target: the type with its exported fields, and then the
// signatures of its exported methods.
func (r renderer) definition(a alias) (string, error) {
	target := a.target
	var lines []string
	if structType, ok := target.spec.Type.(*ast.StructType); ok {
		lines = append(lines, "type "+a.name+" struct {")
		lines = append(lines, r.fields(target.file, structType)...)
		lines = append(lines, "}")
	} else {
		lines = append(lines, "type "+a.name+" "+r.source(target.file, target.spec.Type))
	}
	for _, method := range target.methods {
		if !token.IsExported(method.Name) || method.Level > 0 {
			continue
		}
		file := r.module.files[r.module.fset.Position(method.Decl.Pos()).Filename]
		signature := &ast.FuncDecl{Recv: method.Decl.Recv, Name: method.Decl.Name, Type: method.Decl.Type}
		lines = append(lines, "")
		lines = append(lines, commentLines(method.Doc, maxColumns-blockIndent)...)
		lines = append(lines, r.source(file, signature))
	}
	formatted, err := format.Source([]byte(strings.Join(lines, "\n")))
	if err != nil {
		return "", fmt.Errorf("format the definition of %s: %w", a.name, err)
	}
	return string(formatted), nil
}

// fields returns the lines for a struct's exported fields, each with its comment and its JSON tag. It keeps the blank
// lines between groups of fields.
func (r renderer) fields(file *sourceFile, structType *ast.StructType) []string {
	var lines []string
	hasUnexported := false
	previousEnd := structType.Fields.Opening
	for _, field := range structType.Fields.List {
		gap := string(file.text[file.offset(previousEnd):file.offset(field.Pos())])
		previousEnd = field.End()
		names, complete := exportedNames(field)
		hasUnexported = hasUnexported || !complete
		if !complete && len(names) == 0 {
			continue
		}
		if len(lines) > 0 && strings.Contains(gap, "\n\n") {
			lines = append(lines, "")
		}
		tag := tagOf(field)
		lines = append(lines, commentLines(fieldComment(field, tag), maxColumns-blockIndent-tabColumns)...)
		line := strings.Join(names, ", ") + " " + r.source(file, field.Type)
		if name, ok := tag.Lookup("json"); ok {
			line += " `json:" + strconv.Quote(name) + "`"
		}
		lines = append(lines, line)
	}
	if hasUnexported {
		lines = append(lines, "// Has unexported fields.")
	}
	return lines
}

// exportedNames returns a field's exported names, and whether it has no others. An embedded field has no names.
func exportedNames(field *ast.Field) (names []string, complete bool) {
	for _, name := range field.Names {
		if name.IsExported() {
			names = append(names, name.Name)
		}
	}
	return names, len(names) == len(field.Names)
}

func tagOf(field *ast.Field) reflect.StructTag {
	if field.Tag == nil {
		return ""
	}
	tag, _ := strconv.Unquote(field.Tag.Value) // the parser has checked the literal
	return reflect.StructTag(tag)
}

// fieldComment returns the field's own comment or, if it has none, the description that the MCP tools show for it. It
// adds the values that the field's schema allows, unless the text already names them all.
func fieldComment(field *ast.Field, tag reflect.StructTag) string {
	text := strings.TrimSpace(cmp.Or(field.Doc.Text(), field.Comment.Text(), tag.Get("jsonschema_description")))
	var values []string
	for option := range strings.SplitSeq(tag.Get("jsonschema"), ",") {
		if value, ok := strings.CutPrefix(option, "enum="); ok {
			values = append(values, value)
		}
	}
	if slices.ContainsFunc(values, func(value string) bool { return !strings.Contains(text, value) }) {
		text += " One of: " + strings.Join(values, ", ") + "."
	}
	return text
}

// commentLines turns text into // comments of at most width columns, filling each paragraph anew.
func commentLines(text string, width int) []string {
	var lines []string
	for paragraph := range strings.SplitSeq(strings.TrimSpace(text), "\n\n") {
		if paragraph == "" {
			continue
		}
		if len(lines) > 0 {
			lines = append(lines, "//")
		}
		line := "//"
		for word := range strings.FieldsSeq(paragraph) {
			if line != "//" && utf8.RuneCountInString(line+" "+word) > width {
				lines = append(lines, line)
				line = "//"
			}
			line += " " + word
		}
		lines = append(lines, line)
	}
	return lines
}

// source returns the text of a type or a signature, with each type in it spelled as a user of the public package would.
// A type that has no public alias is qualified with its own package's name.
func (r renderer) source(file *sourceFile, root ast.Node) string {
	var text strings.Builder
	copied := root.Pos()
	replace := func(node ast.Node, name string) {
		text.Write(file.text[file.offset(copied):file.offset(node.Pos())])
		text.WriteString(name)
		copied = node.End()
	}
	// The names of methods, fields and parameters are identifiers too, but do not refer to types.
	declared := map[*ast.Ident]bool{}
	ast.Inspect(root, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.FuncDecl:
			declared[node.Name] = true
		case *ast.Field:
			for _, name := range node.Names {
				declared[name] = true
			}
		case *ast.SelectorExpr:
			if name := r.names[file.resolve(node)]; name != "" {
				replace(node, name)
			}
			return false
		case *ast.Ident:
			if node.IsExported() && !declared[node] {
				replace(node, cmp.Or(r.names[typeName{file.pkg, node.Name}], path.Base(file.pkg)+"."+node.Name))
			}
		}
		return true
	})
	text.Write(file.text[file.offset(copied):file.offset(root.End())])
	return text.String()
}
