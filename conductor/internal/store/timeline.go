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

// Filter selects events. Empty fields select all; the bounds are exclusive.
type Filter struct {
	CorrelationID, Agent, EntityID string
	// EndSeq ends the whole list, and BeforeSeq only this page of it.
	AfterSeq, BeforeSeq, EndSeq int64
	OldestFirst                 bool
	Limit                       int
}

func (f Filter) end() int64 { return cmp.Or(f.EndSeq, math.MaxInt64) }

// eventsThrough finds events e by the rows m of a table. Only indexed columns of m may be used:
// SQLite would rather walk the whole journal than use an index that does not cover the query.
func eventsThrough(table, join string) string {
	return table + " m CROSS JOIN graph_events e" + join + " WHERE m.workspace = $1 AND e.workspace = $1 AND e.seq = m.seq"
}

// query builds a statement whose first parameter is the workspace.
type query struct {
	sql  string
	args []any
}

// add appends a clause that ends in a parameter.
func (q *query) add(clause string, value any) {
	q.args = append(q.args, value)
	q.sql += clause + " $" + strconv.Itoa(len(q.args)+1)
}

// matching appends the source and the conditions of a filter's events. Its most selective field leads.
func (q *query) matching(f Filter, join string) {
	table := "graph_events"
	if f.EntityID != "" {
		table = "graph_history"
	}
	q.sql += eventsThrough(table, join)
	// Joining '' on keeps PostgreSQL from searching by a second field too, and pairing all that both find.
	test := " AND m.%s ="
	for _, field := range [][2]string{{"id", f.EntityID}, {"correlation_id", f.CorrelationID}, {"agent_id", f.Agent}} {
		if column, value := field[0], field[1]; value != "" {
			q.add(fmt.Sprintf(test, column), value)
			test = " AND e.%s || '' ="
		}
	}
}

func (q *query) page(seq string, f Filter) {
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
	q := query{sql: selectEvents + " FROM "}
	q.matching(f, "")
	q.page("m.seq", f)
	return list(ctx, v, scanEvent, q.sql, q.args...)
}

// ListedRun is a run with the seq of its last event that matches a filter.
type ListedRun struct {
	model.Run
	Seq int64
}

func scanListedRun(row backend.Row) (r ListedRun, err error) {
	err = row.Scan(&r.CorrelationID, &r.Agent, &r.FirstSeq, &r.LastSeq, (*int64)(&r.StartedAt), (*int64)(&r.LastAt),
		&r.Events, &r.Changes, &r.Reverted, &r.Seq)
	return r, err
}

// Runs returns one page of the runs that have matching events, ordered by the last of those.
func (v *View) Runs(ctx context.Context, f Filter) ([]ListedRun, error) {
	if f.Agent != "" || f.EntityID != "" || f.EndSeq != 0 {
		return v.runsOfEvents(ctx, f)
	}
	// Any run's last event matches, so none need be read.
	q := query{sql: "SELECT " + runColumns + ", last_seq FROM graph_runs WHERE workspace = $1"}
	seq := "last_seq"
	if f.CorrelationID != "" {
		q.add(" AND correlation_id =", f.CorrelationID)
		seq += " + 0" // so that no planner walks the runs in order to find one
	}
	q.page(seq, f)
	return list(ctx, v, scanListedRun, q.sql, q.args...)
}

// runsOfEvents keeps each matching event that no later one of its run follows. It costs as much as
// the listed runs are long, however long the journal is.
func (v *View) runsOfEvents(ctx context.Context, f Filter) ([]ListedRun, error) {
	q := query{sql: "SELECT " + qualified("r", runColumns) + ", m.seq FROM "}
	q.matching(f, " CROSS JOIN graph_runs r")
	q.sql += " AND r.workspace = $1 AND r.correlation_id = e.correlation_id"
	q.add(" AND NOT EXISTS (SELECT 1 FROM graph_events later WHERE later.workspace = $1"+
		" AND later.correlation_id = e.correlation_id AND later.seq > e.seq AND later.seq <", f.end())
	for _, test := range [][3]string{{"graph_events", "agent_id", f.Agent}, {"graph_history", "id", f.EntityID}} {
		if table, column, value := test[0], test[1], test[2]; value != "" {
			// With EXISTS, SQLite would turn this into a join and walk x.
			q.add(" AND 0 < (SELECT count(*) FROM "+table+" x WHERE x.workspace = $1 AND x.seq = later.seq AND x."+column+" =", value)
			q.sql += ")"
		}
	}
	q.sql += ")"
	q.page("m.seq", f)
	return list(ctx, v, scanListedRun, q.sql, q.args...)
}
