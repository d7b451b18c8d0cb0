package store

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
)

// Filter selects events. A field with its zero value does not narrow the selection, and the seq bounds are exclusive.
type Filter struct {
	CorrelationID, Agent, EntityID string
	// EndSeq is the upper bound of the whole list, and BeforeSeq that of this page only. The difference matters to
	// Runs, which lists a run at its last event before EndSeq.
	AfterSeq, BeforeSeq, EndSeq int64
	OldestFirst                 bool
	Limit                       int
}

func (f Filter) end() int64 { return cmp.Or(f.EndSeq, math.MaxInt64) }

// eventsThrough returns the FROM and WHERE clauses that find events e through the rows m of a table. Conditions may use
// only indexed columns of m, because SQLite scans the whole journal rather than use an index that does not cover them.
func eventsThrough(table, join string) string {
	return table + " m CROSS JOIN graph_events e" + join +
		" WHERE m.workspace = $1 AND e.workspace = $1 AND e.seq = m.seq"
}

// queryBuilder builds a statement whose first parameter is the workspace.
type queryBuilder struct {
	sql  string
	args []any
}

// add appends a clause, followed by a new parameter for value.
func (q *queryBuilder) add(clause string, value any) {
	q.args = append(q.args, value)
	q.sql += clause + " $" + strconv.Itoa(len(q.args)+1)
}

// addMatching appends the tables and conditions that select a filter's events. The most selective field of the filter
// is the one that uses an index.
func (q *queryBuilder) addMatching(f Filter, join string) {
	table := "graph_events"
	if f.EntityID != "" {
		table = "graph_history"
	}
	q.sql += eventsThrough(table, join)
	// The further fields are compared as e.column || '', which no index serves. Otherwise PostgreSQL would search by
	// those too, and then compare every row that one search finds with every row of the other.
	condition := " AND m.%s ="
	fields := []struct{ column, value string }{
		{"id", f.EntityID}, {"correlation_id", f.CorrelationID}, {"agent_id", f.Agent},
	}
	for _, field := range fields {
		if field.value != "" {
			q.add(fmt.Sprintf(condition, field.column), field.value)
			condition = " AND e.%s || '' ="
		}
	}
}

// page appends the filter's bounds, order and limit. seq is the SQL expression to which they apply.
func (q *queryBuilder) page(seq string, f Filter) {
	q.add(" AND "+seq+" >", f.AfterSeq)
	q.add(" AND "+seq+" <", min(f.end(), cmp.Or(f.BeforeSeq, math.MaxInt64)))
	order := " DESC"
	if f.OldestFirst {
		order = ""
	}
	q.add(" ORDER BY "+seq+order+" LIMIT", int64(f.Limit))
}

// Events returns one page of the timeline.
func (v *View) Events(ctx context.Context, f Filter) ([]*model.Event, error) {
	q := queryBuilder{sql: selectEvents + " FROM "}
	q.addMatching(f, "")
	q.page("m.seq", f)
	return list(ctx, v, scanEvent, q.sql, q.args...)
}

// ListedRun is a run, with the seq of the last of its events that matches a filter.
type ListedRun struct {
	model.Run
	Seq int64
}

func scanListedRun(row backend.Row) (r ListedRun, err error) {
	err = row.Scan(&r.CorrelationID, &r.Agent, &r.FirstSeq, &r.LastSeq, (*int64)(&r.StartedAt), (*int64)(&r.LastAt),
		&r.Events, &r.Changes, &r.Reverted, &r.Seq)
	return r, err
}

// Runs returns one page of the runs that have events which match the filter, ordered by the last such event.
func (v *View) Runs(ctx context.Context, f Filter) ([]ListedRun, error) {
	if f.Agent != "" || f.EntityID != "" || f.EndSeq != 0 {
		return v.runsOfEvents(ctx, f)
	}
	// With this filter, a run's last matching event is simply its last event, so the events need not be read.
	q := queryBuilder{sql: "SELECT " + runColumns + ", last_seq FROM graph_runs WHERE workspace = $1"}
	seq := "last_seq"
	if f.CorrelationID != "" {
		q.add(" AND correlation_id =", f.CorrelationID)
		seq += " + 0" // this stops the planner from scanning the index on last_seq to find a single run
	}
	q.page(seq, f)
	return list(ctx, v, scanListedRun, q.sql, q.args...)
}

// runsOfEvents lists runs through their events: it selects each matching event that has no later matching event in the
// same run. Its cost depends on the length of the listed runs, and not on the length of the journal.
func (v *View) runsOfEvents(ctx context.Context, f Filter) ([]ListedRun, error) {
	q := queryBuilder{sql: "SELECT " + qualified("r", runColumns) + ", m.seq FROM "}
	q.addMatching(f, " CROSS JOIN graph_runs r")
	q.sql += " AND r.workspace = $1 AND r.correlation_id = e.correlation_id"
	q.add(" AND NOT EXISTS (SELECT 1 FROM graph_events later WHERE later.workspace = $1"+
		" AND later.correlation_id = e.correlation_id AND later.seq > e.seq AND later.seq <", f.end())
	fields := []struct{ table, column, value string }{
		{"graph_events", "agent_id", f.Agent}, {"graph_history", "id", f.EntityID},
	}
	for _, field := range fields {
		if field.value != "" {
			// This counts instead of using EXISTS, which SQLite would turn into a join that scans x.
			q.add(" AND 0 < (SELECT count(*) FROM "+field.table+
				" x WHERE x.workspace = $1 AND x.seq = later.seq AND x."+field.column+" =", field.value)
			q.sql += ")"
		}
	}
	q.sql += ")"
	q.page("m.seq", f)
	return list(ctx, v, scanListedRun, q.sql, q.args...)
}
