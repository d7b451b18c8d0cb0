package flow

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

// omadiaFiles reads files of a checkout of byte5ai/omadia, by their base names.
func omadiaFiles(t *testing.T, pattern string) map[string][]byte {
	root := os.Getenv("OMADIA_SRC")
	if root == "" {
		t.Skip("set OMADIA_SRC to a checkout of byte5ai/omadia")
	}
	paths, err := filepath.Glob(filepath.Join(root, "middleware", pattern))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	files := map[string][]byte{}
	for _, path := range paths {
		files[filepath.Base(path)], err = os.ReadFile(path)
		require.NoError(t, err)
	}
	return files
}

func TestOmadiaFixtures(t *testing.T) {
	fixtures := omadiaFiles(t, "packages/conductor-core/fixtures/*.json")
	for name, code := range map[string]string{
		"invalid-unreachable.json": "unreachable_step", "invalid-unguarded-cycle.json": "unguarded_cycle",
		"invalid-deadline-no-fallback.json": "deadline_without_fallback",
	} {
		found := outline(parse(t, fixtures[name]).Validate(nil).Errors)
		assert.Contains(t, found, code)
		t.Logf("%s: %s", name, found)
	}
	g, scope := parse(t, fixtures["valid-release-signoff.json"]), scopeFor(t, `{"base":"main"}`)
	assert.Equal(t, newValidation(nil, nil), g.Validate(nil))
	assert.Equal(t, "t1 t_approve completed", route(g.Walk(scope, values(t, "{s1: {notes: x}, s2: true}"))))
	assert.Equal(t, "t1 t_deadline completed", route(g.Walk(scope, values(t, "{s1: {notes: x}, s2: false}"))))
	failed := g.Walk(scope, nil)
	assert.Equal(t, "t_fail completed", route(failed))
	assert.Equal(t, "postcondition_unmet_fallback", failed.Path[0].Reason)
}

func TestOmadiaTemplates(t *testing.T) {
	for _, folder := range []string{"templates", "patterns"} {
		for name, manifest := range omadiaFiles(t, "src/conductor/"+folder+"/*.json") {
			g := parse(t, []byte(jsonx.ParseObject(string(manifest)).Get("graph")))
			validation, answers := g.Validate(nil), map[string]jsonx.Value{}
			assert.Empty(t, validation.Errors, name)
			for _, step := range g.Steps {
				answers[step.ID] = jsonx.Value(`{"approved":true}`)
			}
			walk := g.Walk(scopeFor(t, "{}"), answers)
			assert.Equal(t, "completed", walk.Outcome, name)
			t.Logf("%s: %d steps walked; warnings: %s", name, len(walk.Path), outline(validation.Warnings))
		}
	}
}
