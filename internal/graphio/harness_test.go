package graphio

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/test/testservers"
)

func TestMain(m *testing.M) { os.Exit(testservers.Main(m)) }

// recordingSink keeps everything that a reader passes to it.
type recordingSink struct {
	records []conductor.ImportRecord
	skipped []conductor.Skipped
}

func (sink *recordingSink) Add(record conductor.ImportRecord) error {
	sink.records = append(sink.records, record)
	return nil
}

func (sink *recordingSink) Skip(skipped conductor.Skipped) {
	sink.skipped = append(sink.skipped, skipped)
}

// describe returns one line for each record, followed by one for each skipped record.
func (sink *recordingSink) describe() (lines []string) {
	for _, r := range sink.records {
		what := r.EntityType
		if r.EdgeType != "" {
			what = r.SourceID + " -" + r.EdgeType + "-> " + r.TargetID
		}
		lines = append(lines, fmt.Sprintf("%d [%s] %s %s", r.Line, r.ID, what, r.Properties))
	}
	for _, s := range sink.skipped {
		lines = append(lines, fmt.Sprintf("%d [%s] skipped: %s", s.Line, s.ID, s.Reason))
	}
	return lines
}

func parse(text string, options ReadOptions) (*recordingSink, error) {
	var sink recordingSink
	_, err := Read("file", strings.NewReader(text), options, &sink)
	return &sink, err
}

func mustParse(t *testing.T, text string) *recordingSink {
	t.Helper()
	sink, err := parse(text, ReadOptions{})
	require.NoError(t, err)
	return sink
}

func fileText(t testing.TB, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(text)
}

func fixture(t testing.TB, name string) string { return fileText(t, "testdata", name) }

func graphOf(entities ...conductor.Entity) Graph {
	return func(visit func(conductor.Entity) error) error {
		for _, entity := range entities {
			if err := visit(entity); err != nil {
				return err
			}
		}
		return nil
	}
}

func export(t require.TestingT, format *Format, graph Graph) (string, Omitted) {
	var out bytes.Buffer
	omitted, err := format.Write(&out, graph)
	require.NoError(t, err)
	return out.String(), omitted
}

// workspace is a session on a real store. open gives another workspace in the same store.
type workspace struct {
	*conductor.Session
	t      *testing.T
	engine *conductor.Engine
}

func eachStore(t *testing.T, test func(*testing.T, workspace)) {
	run := func(t *testing.T, config conductor.Config) {
		config.Passive = true
		engine, err := conductor.Open(t.Context(), config)
		require.NoError(t, err)
		defer engine.Close()
		test(t, workspace{t: t, engine: engine}.open("first"))
	}
	t.Run("sqlite", func(t *testing.T) { run(t, conductor.Config{DataDir: t.TempDir()}) })
	t.Run("postgres", func(t *testing.T) { run(t, conductor.Config{PostgresURL: testservers.Postgres(t)}) })
}

func (w workspace) open(name string) workspace {
	role, err := w.engine.Role("editor")
	require.NoError(w.t, err)
	w.Session, err = w.engine.Session(conductor.Identity{Agent: "tester", Role: role, Workspaces: []string{name}}, "")
	require.NoError(w.t, err)
	return w
}

func (w workspace) importTexts(options conductor.ImportOptions, texts ...string) *conductor.ImportReport {
	w.t.Helper()
	importer, err := w.Importer(w.t.Context(), options)
	require.NoError(w.t, err)
	defer importer.Close()
	for _, text := range texts {
		_, err := Read("file", strings.NewReader(text), ReadOptions{}, importer)
		require.NoError(w.t, err)
	}
	report, err := importer.Finish(w.t.Context())
	require.NoError(w.t, err)
	return report
}

func (w workspace) graph() Graph { return Snapshot(w.t.Context(), w.Session, conductor.Moment{}) }

// describeGraph returns one line for each entity, without its version and times.
func describeGraph(t require.TestingT, graph Graph) (lines []string) {
	require.NoError(t, graph(func(e conductor.Entity) error {
		lines = append(lines, fmt.Sprintf("%q %s",
			[]string{e.ID, e.EntityType, e.EdgeType, e.SourceID, e.TargetID}, jsonx.Canonical(string(e.Properties))))
		return nil
	}))
	return lines
}

// requireSame fails at the first difference, because a whole graph is too large to print.
func requireSame(t *testing.T, want, got []string, what string) {
	t.Helper()
	for i := range min(len(want), len(got)) {
		require.Equal(t, want[i], got[i], what)
	}
	require.Equal(t, len(want), len(got), what)
}

// requireRoundTrips exports the workspace in each format, and checks that importing the result into an empty
// workspace gives the same graph.
func (w workspace) requireRoundTrips(formats ...*Format) {
	w.t.Helper()
	want := describeGraph(w.t, w.graph())
	for _, format := range formats {
		text, omitted := export(w.t, format, w.graph())
		require.Zero(w.t, omitted, format.Name)
		other := w.open(w.Workspace() + "-" + format.Name)
		require.Empty(w.t, other.importTexts(conductor.ImportOptions{}, text).Skipped, format.Name)
		requireSame(w.t, want, describeGraph(w.t, other.graph()), format.Name)
	}
}
