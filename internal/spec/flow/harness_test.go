package flow

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

func reviewText(t testing.TB) []byte {
	text, err := os.ReadFile("testdata/review.yaml")
	require.NoError(t, err)
	return text
}

func parse(t testing.TB, text []byte) *Graph {
	g, validation := Parse(text)
	require.Empty(t, validation.Errors)
	return g
}

// fromYAML decodes a value without validating it, as happens to a stored draft.
func fromYAML[T any](t testing.TB, text string) T {
	raw, err := document.Read([]byte("v: " + text))
	require.NoError(t, err)
	var wrapper struct{ V T }
	require.NoError(t, json.Unmarshal([]byte(raw), &wrapper))
	return wrapper.V
}

// edited returns the review workflow after applying patches, which are written in YAML.
func edited(t testing.TB, patches string) *Graph {
	g, err := parse(t, reviewText(t)).Apply(fromYAML[[]Patch](t, "["+patches+"]"))
	require.NoError(t, err)
	return g
}

func update(id, value string) string {
	return "{op: update_step, id: " + id + ", value: " + value + "},"
}

// outline writes problems as "code(node,node)".
func outline(found []Problem) string {
	var parts []string
	for _, p := range found {
		parts = append(parts, p.Code+"("+strings.Join(p.NodeIDs, ",")+")")
	}
	return strings.Join(parts, " ")
}

// route lists the transitions that a walk took, and its outcome.
func route(walk Walk) string {
	var taken []string
	for _, step := range walk.Path {
		if step.TransitionID != "" {
			taken = append(taken, step.TransitionID)
		}
	}
	return strings.Join(append(taken, walk.Outcome), " ")
}

func values(t testing.TB, text string) map[string]jsonx.Value {
	return fromYAML[map[string]jsonx.Value](t, text)
}
