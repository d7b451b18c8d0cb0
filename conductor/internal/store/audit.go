package store

import (
	"context"

	"graphconductor/conductor/internal/backend"
)

// Inconsistency is a row that breaks an invariant.
type Inconsistency struct{ Subject, Problem string }

// audits holds a query for each invariant, which selects the subjects that break it. The queries read whole tables.
var audits = []struct{ problem, sql string }{
	{"the edge has an end that is not a live node", `SELECT e.id FROM graph_entities e
		WHERE e.workspace = $1 AND e.kind = 'edge' AND e.deleted = 0
		AND (SELECT count(*) FROM graph_entities n
			WHERE n.workspace = $1 AND n.id IN (e.source_id, e.target_id) AND n.kind = 'node' AND n.deleted = 0) <> 2`},
	{"it is in the graph but not in the journal", `SELECT e.id FROM graph_entities e WHERE e.workspace = $1
		AND NOT EXISTS (SELECT 1 FROM graph_history h WHERE h.workspace = $1 AND h.id = e.id)`},
	{"two nodes have this key", `SELECT natural_key FROM graph_entities
		WHERE workspace = $1 AND natural_key <> '' AND deleted = 0
		GROUP BY natural_key HAVING count(*) > 1`},
	{"another node has this one's key as its id", `SELECT e.id FROM graph_entities e
		WHERE e.workspace = $1 AND e.natural_key <> '' AND e.deleted = 0
		AND EXISTS (SELECT 1 FROM graph_entities n WHERE n.workspace = $1 AND n.id = e.natural_key AND n.type = e.type
			AND n.kind = 'node' AND n.natural_key = '' AND n.deleted = 0)`},
	{"the revert that it names is missing", `SELECT event_id FROM graph_events
		WHERE workspace = $1 AND reverted_by <> ''
		AND reverted_by NOT IN (SELECT event_id FROM graph_events WHERE workspace = $1 AND event_type = 'REVERT')`},
	{"the run's totals are not those of its events", `SELECT correlation_id FROM (
			SELECT correlation_id, events, reverted FROM graph_runs WHERE workspace = $1
			UNION ALL SELECT correlation_id, -1, CASE WHEN reverted_by = '' THEN 0 ELSE -1 END
				FROM graph_events WHERE workspace = $1
		) AS balance GROUP BY correlation_id HAVING sum(events) <> 0 OR sum(reverted) <> 0`},
	{"the event before this one is missing", `SELECT e.event_id FROM graph_events e WHERE e.workspace = $1 AND e.seq > 1
		AND NOT EXISTS (SELECT 1 FROM graph_events p WHERE p.workspace = $1 AND p.seq = e.seq - 1)`},
	{"its history names an event that is missing", `SELECT h.id FROM graph_history h WHERE h.workspace = $1
		AND NOT EXISTS (SELECT 1 FROM graph_events e WHERE e.workspace = $1 AND e.seq = h.seq)`},
	{"the head is not the last event", `SELECT name FROM workspaces WHERE name = $1
		AND seq <> (SELECT coalesce(max(seq), 0) FROM graph_events WHERE workspace = $1)`},
	{"the queue depth is wrong", `SELECT name FROM workspaces WHERE name = $1
		AND queued <> (SELECT count(*) FROM stored_commands WHERE workspace = $1 AND state = 'queued')`},
	{"the dead letter count is wrong", `SELECT name FROM workspaces WHERE name = $1
		AND dead_letters <> (SELECT count(*) FROM dead_letter_commands WHERE workspace = $1)`},
}

// Audit checks the workspace's invariants, and returns up to limit inconsistencies for each.
func (v *View) Audit(ctx context.Context, limit int) ([]Inconsistency, error) {
	var inconsistencies []Inconsistency
	for _, audit := range audits {
		found, err := list(ctx, v, func(row backend.Row) (Inconsistency, error) {
			subject, err := scanOne[string](row)
			return Inconsistency{subject, audit.problem}, err
		}, audit.sql+" LIMIT $2", int64(limit))
		if err != nil {
			return nil, err
		}
		inconsistencies = append(inconsistencies, found...)
	}
	return inconsistencies, nil
}

// OrphanedWorkspaces names the workspaces that have events or entities but no row in the workspaces table.
func (s *Store) OrphanedWorkspaces(ctx context.Context) (names []string, err error) {
	err = s.Query(ctx, collect(&names, scanOne[string],
		"SELECT DISTINCT workspace FROM graph_events UNION SELECT DISTINCT workspace FROM graph_entities "+
			"EXCEPT SELECT name FROM workspaces"))
	return names, err
}
