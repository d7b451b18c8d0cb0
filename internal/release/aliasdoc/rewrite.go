package main

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
)

// marker is the line that starts the generated part of a doc comment. Everything after it is replaced.
const marker = "// Definition (copied here by go generate):"

// alias is an exported alias in a public package, with the internal type that it stands for.
type alias struct {
	*typeDecl
	target *typeDecl
}

// outdatedFiles returns the new content of each file in dirs whose copied definitions are missing or out of date. The
// folders in public supply the names under which internal types are shown.
func outdatedFiles(start string, public, dirs []string) (map[string][]byte, error) {
	m, err := findModule(start)
	if err != nil {
		return nil, err
	}
	all, err := m.aliasesIn(public)
	if err != nil {
		return nil, err
	}
	aliases, err := m.aliasesIn(dirs)
	if err != nil {
		return nil, err
	}
	outdated := map[string][]byte{}
	// Going backwards through each file keeps the offsets of the earlier comments valid.
	for _, a := range slices.Backward(aliases) {
		if a.decl.Lparen.IsValid() || a.decl.Doc == nil {
			return nil, fmt.Errorf("%s: declare the alias %s outside any type (...) group, and give it a doc comment",
				m.fset.Position(a.spec.Pos()), a.name)
		}
		definition, err := renderer{module: m, names: publicNames(all, a.pkg)}.definition(a)
		if err != nil {
			return nil, err
		}
		text, changed := outdated[a.file.name]
		if !changed {
			text = a.file.text
		}
		if updated := replaceDefinition(text, a, definition); !bytes.Equal(updated, text) {
			outdated[a.file.name] = updated
		}
	}
	return outdated, nil
}

// aliasesIn returns the exported aliases of internal types, folder by folder and in source order.
func (m *module) aliasesIn(dirs []string) ([]alias, error) {
	var aliases []alias
	for _, dir := range dirs {
		types, err := m.load(m.importPath(dir))
		if err != nil {
			return nil, err
		}
		byPosition := func(a, b *typeDecl) int { return cmp.Compare(a.spec.Pos(), b.spec.Pos()) }
		for _, t := range slices.SortedFunc(maps.Values(types), byPosition) {
			target, err := m.aliasTarget(t)
			if err != nil {
				return nil, err
			}
			if target != nil && t.spec.Name.IsExported() {
				aliases = append(aliases, alias{t, target})
			}
		}
	}
	return aliases, nil
}

// publicNames maps each aliased internal type to the way in which the documentation of package pkg should spell it.
func publicNames(aliases []alias, pkg string) map[typeName]string {
	names := map[typeName]string{}
	for _, a := range aliases {
		if a.pkg == pkg {
			names[a.target.typeName] = a.name
		} else if names[a.target.typeName] == "" {
			names[a.target.typeName] = path.Base(a.pkg) + "." + a.name
		}
	}
	return names
}

// replaceDefinition returns a file's text with the alias's doc comment ending in definition, as a code block.
func replaceDefinition(text []byte, a alias, definition string) []byte {
	start, end := a.file.offset(a.decl.Doc.Pos()), a.file.offset(a.decl.Doc.End())
	handWritten, _, _ := strings.Cut(string(text[start:end]), "\n//\n"+marker)
	lines := []string{handWritten, "//", marker, "//"}
	for line := range strings.SplitSeq(definition, "\n") {
		lines = append(lines, strings.TrimSpace("//\t"+line))
	}
	return slices.Concat(text[:start], []byte(strings.Join(lines, "\n")), text[end:])
}
