package compat

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// sampleModule has one package a paragraph, each after those that it imports. An apostrophe stands for a backquote.
const sampleModule = `// example.com/iter
package iter
type Seq[V any] func(yield func(V) bool)

// graphconductor/internal/model
package model
type Command struct {
	Note    string 'json:"note"'
	Payload *Payload
	secret  int
}
func (c Command) Check() error { return nil }
type Payload struct{ Steps map[string][]Step }
type Step struct { Ref string 'json:"ref,omitempty"'; Next *Step }
func (s *Step) Skip(count int) {}
type Row struct{ ID string }
type Source interface{ Read() Step }
type Unreachable struct{ Field int }

// graphconductor/engine
package engine
import ("example.com/iter"; "graphconductor/internal/model")
type Command = model.Command
type Source = model.Source
type Page[T any] struct{ Items []T }
func (p Page[T]) First() T { return p.Items[0] }
const Limit = 10
func Rows() iter.Seq[model.Row] { return nil }
func Map[T comparable](page Page[T]) {}

// graphconductor/tools
package tools
import "graphconductor/engine"
func Send(engine.Command) {}`

func TestAPIGuardAllowsCompatibleChanges(t *testing.T) {
	for name, edits := range map[string][]string{
		"package moved":         {"internal/model", "internal/spec/model"},
		"aliased type renamed":  {"Command struct", "W struct", "c Command", "c W", "model.Command", "model.W"},
		"nested type renamed":   {"[]Step", "[]Op", "type Step", "type Op", "*Step", "*Op", "() Step", "() Op"},
		"field added":           {"secret  int", "secret  int; Extra bool"},
		"private field removed": {"secret  int", ""},
		"unused type changed":   {"Field int", ""},
		"alias replaced":        {"type Source = model.Source", "type Source interface{ Read() model.Step }"},
	} {
		t.Run(name, func(t *testing.T) { assert.Empty(t, sampleBreaks(t, edits...)) })
	}
}

func TestAPIGuardFindsIncompatibleChanges(t *testing.T) {
	expect := func(want string, edits ...string) {
		t.Helper()
		assert.Contains(t, sampleBreaks(t, edits...), want)
	}
	expect("package tools: removed", "graphconductor/tools", "graphconductor/internal/tools")
	expect("tools.Send: removed", "func Send", "func send")
	expect("engine.Limit: value changed from 10 to 11", "Limit = 10", "Limit = 11")
	expect("engine.Page[T any].Items: removed", "Items", "items")

	// The types behind aliases.
	expect("internal/model.Command.Note: removed", "Note ", "Remark ")
	expect("internal/model.Command.Note: changed from string to int", "Note    string", "Note int")
	expect(`internal/model.Command.Note's tag json:"note": removed`, `"note"`, `"remark"`)
	expect("internal/model.Command.Check: removed", "Check()", "check()")
	expect("internal/model.Source.Read: removed", "Read() Step", "")

	// The types that are reached only through fields or type arguments.
	expect("internal/model.Step.Ref: removed", "Ref ", "Name ", "internal/model", "internal/spec/model")
	expect(`internal/model.Step.Ref's tag json:"ref,omitempty": removed`, "ref,omitempty", "ref")
	expect(`internal/model.Payload.Steps's tag json:"": removed`, "[]Step }", `[]Step 'json:"steps"' }`)
	expect("(*internal/model.Step).Skip: changed from func(int) to func()", "count int", "")
	expect("internal/model.Row.ID: removed", "ID string", "")

	// The new type has the same fields, but a caller can no longer pass an engine.Command.
	expect("tools.Send: changed from func(internal/model.Command) to func(tools.Copy)",
		"func Send(engine.Command)", "type Copy engine.Command; func Send(Copy)")
}

// sampleBreaks compares sampleModule with itself after some edits, given as pairs of old and new text.
func sampleBreaks(t *testing.T, edits ...string) []string {
	for i := 0; i < len(edits); i += 2 {
		require.Contains(t, sampleModule, edits[i])
	}
	return apiBreaks(checkSample(t, sampleModule), checkSample(t, strings.NewReplacer(edits...).Replace(sampleModule)))
}

// checkSample type-checks a module in the form of sampleModule, and returns its public packages.
func checkSample(t *testing.T, module string) []*types.Package {
	var public []*types.Package
	files, checked := token.NewFileSet(), sampleImporter{}
	for source := range strings.SplitSeq(strings.ReplaceAll(module, "'", "`"), "\n\n") {
		path := strings.Fields(source)[1]
		file, err := parser.ParseFile(files, path, source, 0)
		require.NoError(t, err)
		checked[path], err = (&types.Config{Importer: checked}).Check(path, files, []*ast.File{file}, nil)
		require.NoError(t, err)
		if strings.HasPrefix(path, modulePath) && !isInternal(path) {
			public = append(public, checked[path])
		}
	}
	return public
}

type sampleImporter map[string]*types.Package

func (s sampleImporter) Import(path string) (*types.Package, error) {
	if s[path] == nil {
		return nil, fmt.Errorf("the sample has no package %s", path)
	}
	return s[path], nil
}
