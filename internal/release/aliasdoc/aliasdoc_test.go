package main

import (
	"go/format"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCopiedDefinitionsAreUpToDate(t *testing.T) {
	outdated, err := outdatedFiles(".", publicPackages, publicPackages)
	require.NoError(t, err)
	assert.Empty(t, slices.Sorted(maps.Keys(outdated)),
		"the type definitions in these files' doc comments are out of date; run: go generate ./conductor")
}

// The sources in these tests use ' for a backquote.
const (
	modelSource = `package model

import "time"

type Kind string

type Hidden struct{}

type View struct {
	// ID has a comment, which wins over the tag.
	ID   string 'json:"id" jsonschema_description:"Not shown."'
	Kind Kind   'json:"kind,omitempty" jsonschema:"enum=node,enum=edge" jsonschema_description:"What it is."'

	At, seen time.Time // At has a trailing comment.
	Children map[string][]*View
	Extra    Hidden
	secret   int
}

// Parent returns the view above.
func (v *View) Parent(of Kind) *View { return nil }

func (v *View) private() {}
`
	apiSource = `package api

import "example/internal/model"

// Entity is a node or an edge.
type Entity = model.View

// Kind is the kind of an entity.
//
// Definition (copied here by go generate):
//
//	type Kind int
type Kind = model.Kind

// Old is an alias within the package, which needs no copy.
type Old = Entity
`
	layerSource = `package layer

import "example/api"

// Item is reached through two aliases.
type Item = api.Entity
`
	wantAPI = `package api

import "example/internal/model"

// Entity is a node or an edge.
//
// Definition (copied here by go generate):
//
//	type Entity struct {
//		// ID has a comment, which wins over the tag.
//		ID string 'json:"id"'
//		// What it is. One of: node, edge.
//		Kind Kind 'json:"kind,omitempty"'
//
//		// At has a trailing comment.
//		At       time.Time
//		Children map[string][]*Entity
//		Extra    model.Hidden
//		// Has unexported fields.
//	}
//
//	// Parent returns the view above.
//	func (v *Entity) Parent(of Kind) *Entity
type Entity = model.View

// Kind is the kind of an entity.
//
// Definition (copied here by go generate):
//
//	type Kind string
type Kind = model.Kind

// Old is an alias within the package, which needs no copy.
type Old = Entity
`
)

var testPackages = []string{"api", "layer"}

func withBackquotes(source string) string { return strings.ReplaceAll(source, "'", "`") }

// newModule writes a small module to a temporary folder, and returns that folder.
func newModule(t *testing.T, model, api string) string {
	root := t.TempDir()
	for name, source := range map[string]string{
		"go.mod":                  "module example\n",
		"internal/model/model.go": model,
		"api/api.go":              api,
		"layer/layer.go":          layerSource,
	} {
		name = filepath.Join(root, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(name), 0o700))
		require.NoError(t, os.WriteFile(name, []byte(withBackquotes(source)), 0o600))
	}
	return root
}

func readFile(t *testing.T, root, name string) string {
	text, err := os.ReadFile(filepath.Join(root, name))
	require.NoError(t, err)
	return string(text)
}

func TestRunCopiesDefinitionsUnderPublicNames(t *testing.T) {
	root := newModule(t, modelSource, apiSource)
	require.NoError(t, run(filepath.Join(root, "api"), testPackages, testPackages))

	api := readFile(t, root, "api/api.go")
	assert.Equal(t, withBackquotes(wantAPI), api)
	formatted, err := format.Source([]byte(api))
	require.NoError(t, err)
	assert.Equal(t, api, string(formatted), "gofmt must leave the comments as they are")

	layer := readFile(t, root, "layer/layer.go")
	assert.Contains(t, layer, "func (v *Item) Parent(of api.Kind) *Item")

	outdated, err := outdatedFiles(root, testPackages, testPackages)
	require.NoError(t, err)
	assert.Empty(t, outdated, "a second run must change nothing")
}

func TestRunRewritesOnlyTheNamedPackages(t *testing.T) {
	root := newModule(t, modelSource, apiSource)
	require.NoError(t, run(root, testPackages, []string{"api"}))
	assert.Equal(t, layerSource, readFile(t, root, "layer/layer.go"))
}

func TestAChangedFieldMakesTheCopyOutdated(t *testing.T) {
	root := newModule(t, strings.Replace(modelSource, "Extra ", "More ", 1), wantAPI)
	outdated, err := outdatedFiles(root, testPackages, []string{"api"})
	require.NoError(t, err)
	assert.Contains(t, string(outdated[filepath.Join(root, "api", "api.go")]), "More     model.Hidden")
}

func TestLongCommentsAreWrapped(t *testing.T) {
	root := newModule(t, strings.Replace(modelSource, "What it is.", strings.Repeat("word ", 60), 1), apiSource)
	require.NoError(t, run(root, testPackages, testPackages))
	api := readFile(t, root, "api/api.go")
	assert.Equal(t, 60, strings.Count(api, "word"))
	for line := range strings.SplitSeq(api, "\n") {
		assert.LessOrEqual(t, len(strings.ReplaceAll(line, "\t", "    ")), maxColumns, line)
	}
}

func TestAliasesThatCannotHoldACopyAreRefused(t *testing.T) {
	const header = "package api\n\nimport \"example/internal/model\"\n\n"
	for declaration, want := range map[string]string{
		"// Types.\ntype (\n\tEntity = model.View\n)\n": "outside any type (...) group",
		"type Entity = model.View\n":                    "give it a doc comment",
		"// Entity.\ntype Entity = model.Missing\n":     "has no type Missing",
	} {
		assert.ErrorContains(t, run(newModule(t, modelSource, header+declaration), testPackages, testPackages), want)
	}
}
