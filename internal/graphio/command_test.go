package graphio

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/test/mcptest"
)

const emptyGraph = `{"nodes":[],"edges":[]}`

func TestImportPrintsWhatItSkippedAndHowToUndoIt(t *testing.T) {
	mcptest.SkipIfShort(t)
	store := mcptest.NewStore(t)
	files := []string{
		"import", "testdata/edges.gremlin.csv", "testdata/nodes.gremlin.csv",
		"--workspace", "air", "--source", "open data",
	}
	assert.Contains(t, store.Run(append(files, "--dry-run")...), "5 created")
	assert.JSONEq(t, emptyGraph, store.Run("export", "--workspace", "air"))

	stdout, stderr, err := store.Try(files...)
	require.NoError(t, err)
	assert.Empty(t, stderr, "a pipe gets no progress bar")
	assert.Contains(t, stdout, `Skipped testdata/edges.gremlin.csv line 4 (12): its target "9" does not exist`)
	assert.Contains(t, store.Run(files...), "Nothing changed.")

	undo := regexp.MustCompile(`To undo it: graph-conductor (revert \S+) --data .+ (--workspace air)\n`).
		FindStringSubmatch(stdout)
	require.NotNil(t, undo, stdout)
	store.Run(strings.Fields(undo[1] + " " + undo[2])...)
	assert.JSONEq(t, emptyGraph, store.Run("export", "--workspace", "air"))
	assert.Contains(t, store.Run("export", "--workspace", "air", "--format", "GraphML", "--at-seq", "1"), "Zürich")
}

func TestImportReadsStandardInputWithAFormatAndAnEncoding(t *testing.T) {
	mcptest.SkipIfShort(t)
	store := mcptest.NewStore(t)
	command := store.Command("import", "-", "--format", "csv", "--encoding", "cp1252", "--json")
	command.Stdin = strings.NewReader("id\ncaf\xe9\na,b")
	report, err := command.Output()
	require.NoError(t, err)
	assert.JSONEq(t, `[1,"stdin",3]`, gjson.GetBytes(report, "[counts.created,skipped.0.file,skipped.0.line]").Raw)
	assert.Equal(t, "café", gjson.Get(store.Run("export"), "nodes.0.id").Str)
}

func TestMistakesWriteNothing(t *testing.T) {
	mcptest.SkipIfShort(t)
	store, broken := mcptest.NewStore(t), filepath.Join(t.TempDir(), "broken.json")
	require.NoError(t, os.WriteFile(broken, []byte(strings.TrimSuffix(fixture(t, "own.json"), "]}\n")), 0o600))
	for want, args := range map[string][]string{
		"broken.json: line 6":    {"import", "testdata/own.csv", broken},
		"missing.csv":            {"import", "testdata/own.csv", "missing.csv"},
		"testdata is a folder":   {"import", "testdata"},
		"--sync needs --source":  {"import", "testdata/own.csv", "--sync"},
		`"mermaid" is not known`: {"import", "testdata/own.csv", "--format", "mermaid"},
		`"ansi" is not known`:    {"import", "testdata/own.csv", "--encoding", "ansi"},
		"no list named objects":  {"import", "testdata/selection.flowsint.json", "--format", "stix"},
		"import, which takes":    {"import", "testdata/own.csv", "--role", "enrichment"},
		"--out is a folder for":  {"export", "--out", t.TempDir()},
		"at_seq":                 {"export", "--format", "stix", "--at-seq", "9"},
	} {
		stdout, stderr, err := store.Try(args...)
		require.Error(t, err, args)
		assert.Contains(t, stderr, want)
		assert.Empty(t, stdout)
	}
	assert.JSONEq(t, emptyGraph, store.Run("export"))
}

func TestExportToAFolderAndWhatAFormatCannotHold(t *testing.T) {
	mcptest.SkipIfShort(t)
	store, folder := mcptest.NewStore(t), filepath.Join(t.TempDir(), "tables")
	store.Run("import", "testdata/own.csv")
	store.Run("export", "--format", "csv", "--out", folder)
	assert.Equal(t, "id,entity_type,domain,note,score:double\n"+
		"café,Place,,''tis so,\ndomain:example.com,Domain,example.com,'=1+1,0.25\n",
		fileText(t, folder, "nodes.csv"))
	assert.Equal(t, "id,edge_type,source_id,target_id,note\nlink,HOSTS,café,domain:example.com,déjà vu\n",
		fileText(t, folder, "edges.csv"))

	_, stderr, err := store.Try("export", "--format", "stix")
	require.NoError(t, err)
	assert.Equal(t, "Left out 2 nodes and 1 edge, which stix cannot hold.\n", stderr)
}
