package conductor_test

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/sqlite"
)

// writeEveryRecordKind leaves a journal with every sort of record. The node "it" is written at seqs 3 to 7.
func writeEveryRecordKind(s revertScenario) {
	s.create("ann", `{"p":1,"tags":["x"]}`)
	s.set("bob", `{"p":2}`)
	s.update("cy", `"increment":{"n":1},"add_to_set":{"tags":["y"]}`)
	s.revert("bob")
	s.update("cy", `"add_to_set":{"tags":["z"]}`)
	s.createEdge("cy", "link", "it", "a")
	s.createNode("dan", "gone")
	s.deleteNode("dan", "gone")
	s.send("eve", "create_node", `{"id":"own","entity_type":"Domain","properties":{"domain":"x.com"}}`)
	s.send("eve", "create_node", `{"entity_type":"Domain","properties":{"domain":"y.com"}}`)
}

// verifyCopy is a backup of a scenario's store, opened both as an engine and as a plain SQLite file.
type verifyCopy struct {
	t       *testing.T
	file    *sql.DB
	session *conductor.Session
}

func newVerifyCopy(s revertScenario) verifyCopy {
	t := s.T
	if s.Config.DataDir == "" {
		t.Skip("this edits the file of the embedded store")
	}
	writeEveryRecordKind(s)
	dir := t.TempDir()
	require.NoError(t, s.Engine.Backup(t.Context(), dir))
	engine, err := conductor.Open(t.Context(), conductor.Config{DataDir: dir, Passive: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, engine.Close()) })
	session, err := engine.Session(s.admin.Identity(), "")
	require.NoError(t, err)
	file, err := sql.Open("sqlite", filepath.Join(dir, sqlite.FileName))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, file.Close()) })
	c := verifyCopy{t, file, session}
	for _, table := range verifyTables {
		c.exec(fmt.Sprintf("CREATE TABLE saved_%s AS SELECT * FROM %[1]s", table))
	}
	return c
}

var verifyTables = []string{"workspaces", "graph_entities", "graph_events", "graph_history", "graph_runs"}

func (c verifyCopy) exec(statement string) (rows int64) {
	result, err := c.file.ExecContext(c.t.Context(), statement)
	require.NoError(c.t, err, statement)
	rows, err = result.RowsAffected()
	require.NoError(c.t, err)
	return rows
}

// idsReportedAfter damages the store with a statement, returns the ids that Verify reports, and restores the rows.
func (c verifyCopy) idsReportedAfter(statement string) (ids []string) {
	require.Positive(c.t, c.exec(statement), statement)
	verification, err := c.session.Verify(c.t.Context())
	require.NoError(c.t, err, statement)
	for _, mismatch := range verification.Mismatches {
		ids = append(ids, mismatch.ID)
	}
	require.Len(c.t, ids, verification.TotalMismatches)
	var restore strings.Builder
	for _, table := range verifyTables {
		fmt.Fprintf(&restore, "DELETE FROM %s; INSERT INTO %[1]s SELECT * FROM saved_%[1]s;", table)
	}
	c.exec("BEGIN;" + restore.String() + "COMMIT")
	return ids
}

func TestVerifyCountsAConsistentStore(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		writeEveryRecordKind(s)
		verification, err := s.admin.Verify(t.Context())
		require.NoError(t, err)
		require.Equal(t, &conductor.Verification{
			Workspace: "default", Events: 12, Counts: conductor.GraphCounts{Nodes: 5, Edges: 1},
			Mismatches: []conductor.Mismatch{},
		}, verification)
	})
}

func TestVerifyNamesWhatWasTamperedWith(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		c := newVerifyCopy(s)
		for statement, id := range map[string]string{
			`UPDATE graph_entities SET properties = '{"p":9}' WHERE id = 'it'`:        "it",
			`UPDATE graph_entities SET version = version + 1 WHERE id = 'it'`:         "it",
			`UPDATE graph_entities SET type = 'Organization' WHERE id = 'it'`:         "it",
			`UPDATE graph_entities SET stamps = '' WHERE id = 'it'`:                   "it",
			`UPDATE graph_entities SET target_id = 'b' WHERE id = 'link'`:             "link",
			`UPDATE graph_entities SET deleted = 1 WHERE id = 'b'`:                    "b",
			`UPDATE graph_entities SET deleted = 0 WHERE id = 'gone'`:                 "gone",
			`UPDATE graph_entities SET natural_key = 'domain:y.com' WHERE id = 'own'`: "own",
			`DELETE FROM graph_entities WHERE id = 'b'`:                               "b",
			`DELETE FROM graph_entities WHERE id = 'a'`:                               "link",
			`DELETE FROM graph_entities WHERE id = 'gone'`:                            "gone",
			`DELETE FROM graph_events WHERE seq = 4`:                                  "it",
			`DELETE FROM graph_events WHERE seq = 12`:                                 "default",
			`DELETE FROM graph_history WHERE seq = 4`:                                 "it",
			`DELETE FROM graph_history WHERE id = 'b'`:                                "b",
			`UPDATE graph_history SET properties = '{"p":9}' WHERE seq = 4`:           "it",
			`UPDATE graph_history SET action = '{"undid":[99]}' WHERE seq = 6`:        "it",
			`UPDATE graph_history SET action = '{"by_revert":true}' WHERE seq = 6`:    "it",
			`UPDATE graph_events SET reverted_by = '' WHERE seq = 4`:                  "bob",
			`UPDATE graph_events SET correlation_id = 'ann' WHERE seq = 5`:            "cy",
			`DELETE FROM graph_runs WHERE correlation_id = 'dan'`:                     "dan",
			`UPDATE workspaces SET nodes = 4`:                                         "default",
			`UPDATE workspaces SET seq = 13`:                                          "default",
			`INSERT INTO graph_entities VALUES ('default', 'invented', 'node', 'Individual', '', '', '', 1, 0, 1, ` +
				`1, 0, 0, 1, '', '{}')`: "invented",
		} {
			require.Contains(t, c.idsReportedAfter(statement), id, statement)
		}
		require.Empty(t, c.idsReportedAfter(`UPDATE workspaces SET seq = seq`))
	})
}

func TestVerifyMissesNoDeletedRow(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		c := newVerifyCopy(s)
		for seq := 1; seq <= 12; seq++ {
			for _, table := range []string{"graph_events", "graph_history"} {
				require.NotEmpty(t, c.idsReportedAfter(fmt.Sprintf("DELETE FROM %s WHERE seq = %d", table, seq)),
					"%s %d", table, seq)
			}
		}
	})
}

func TestVerifyReportsGarbageAndDoesNotPanic(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		c := newVerifyCopy(s)
		for _, edit := range []string{
			`properties = ''`, `properties = '{"tags":['`, `properties = '[1]'`, `verb = 'nonsense'`, `verb = 'delete'`,
			`verb = 'replace', version = 9`,
			`deleted = 1`, `version = -1`, `action = '{'`, `action = '{"undid":[1],"redid":[99]}'`,
			`action = '{"effects":[{"do":"add","property":"tags"}]}'`,
		} {
			for seq := 3; seq <= 7; seq++ {
				statement := fmt.Sprintf("UPDATE graph_history SET %s WHERE seq = %d", edit, seq)
				require.Contains(t, c.idsReportedAfter(statement), "it", "%s at %d", edit, seq)
			}
		}
		for _, edit := range []string{
			`properties = '{"p":'`, `properties = ''`, `stamps = '{"p":['`, `kind = 'edge'`, `created_seq = 99`,
		} {
			require.Contains(t, c.idsReportedAfter("UPDATE graph_entities SET "+edit+" WHERE id = 'it'"), "it", edit)
		}
	})
}
