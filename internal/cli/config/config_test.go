package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"graphconductor/conductor"
	"graphconductor/internal/cli/config"
)

func load(t *testing.T, content string) (config.File, error) {
	path := filepath.Join(t.TempDir(), "roles.yaml")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return config.Load(path)
}

func TestLoadReadsFilesAsEditorsSaveThem(t *testing.T) {
	const plain = "roles:\n  rédacteur:\n    nodes: [create]\n    edges:\n      - delete\n" +
		"    bulk: true\n    entity_types: [Domain]\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	require.NoError(t, err)
	want := []conductor.Role{{
		Name: "rédacteur", Nodes: []string{"create"}, Edges: []string{"delete"},
		Bulk: true, EntityTypes: []string{"Domain"},
	}}
	for _, content := range []string{
		plain, "\ufeff" + plain, utf16, strings.ReplaceAll(plain, "\n", "\r\n"), "---\n" + plain + "---\n",
		"{\n\t\"roles\": {\"r\\u00e9dacteur\": {\"nodes\": [\"create\"], \"edges\": [\"delete\"], " +
			"\"bulk\": true, \"entity_types\": [\"Domain\"]}}\n}",
	} {
		file, err := load(t, content)
		assert.NoError(t, err, "%q", content)
		assert.Equal(t, want, file.Roles, "%q", content)
	}
	empty, err := load(t, "# nothing yet\n")
	require.NoError(t, err)
	assert.Empty(t, empty.Roles)
}

func TestLoadNamesTheCause(t *testing.T) {
	for content, want := range map[string]string{
		"```yaml\nroles: {}\n```":             "Markdown fence",
		"role: {}":                            `line 1: "role" is not known: expected the key roles`,
		"roles:\n  a:\n    entity_type: [Ip]": `line 3: "entity_type" is not known: expected the keys nodes`,
		"roles:\n  a:\n    nodes: create":     "line 3: expected a list",
		"roles:\n  a:\n    admin: maybe":      "line 3: expected true or false",
		"roles: [a]":                          "line 1: expected role names",
		"roles:\n  a:\n    entity_types: []":  "line 3: entity_types is empty",
		"roles:\n  a:\n    entity_types:":     "entity_types is empty",
		"roles:\n  a:\n    entity_types: Ip":  "line 3: expected a list",
		"roles:\n  a: {}\n  a: {}":            `line 3: mapping key "a" already defined`,
		"roles: {a: {}}\n---\nroles: {b: {}}": "more than one document",
		"roles: {r\xe9dacteur: {}}":           "save the file as UTF-8",
	} {
		_, err := load(t, content)
		assert.ErrorContains(t, err, want, "%q", content)
		assert.ErrorContains(t, err, "roles.yaml")
	}
}
