package neo4j

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// catchUpPatience is how long a query waits for the copy to hold its caller's last write.
const catchUpPatience = 30 * time.Second

// Query is a caller's Cypher, with its limits.
type Query struct {
	Text string
	// Parameters is a JSON object, or empty.
	Parameters  string
	Rows, Bytes int
	Timeout     time.Duration
}

// Table is a query's result.
type Table struct {
	Columns []string
	// Rows are objects, by column.
	Rows []json.RawMessage
	// Cut names the limit that ended the rows early, if one did.
	Cut string
}

// Query runs Cypher that only reads, on a copy that holds all that the workspace had committed.
func (m *Mirror) Query(ctx context.Context, workspace string, q Query) (*Table, error) {
	given := as[params](parameterOf(cmp.Or(q.Parameters, "{}")))
	if _, taken := given["workspace"]; taken {
		return nil, model.Invalid("parameters", "Use the workspace argument, or another name.", "$workspace is set for you")
	}
	given["workspace"] = workspace
	if err := checkWords(q.Text); err != nil {
		return nil, err
	}
	patient, cancel := context.WithTimeout(ctx, catchUpPatience)
	defer cancel()
	if err := m.CatchUp(patient, workspace); err != nil {
		if ctx.Err() == nil && patient.Err() != nil {
			return nil, model.Refuse(model.Unavailable, "Try again once get_status shows less lag.", "Neo4j did not catch up within %s", catchUpPatience)
		}
		return nil, err
	}
	var table *Table
	err := m.within(ctx, bolt.AccessModeRead, q.Timeout, workspace, func(ctx context.Context, t tx) (err error) {
		if err = t.checkPlan(ctx, q.Text, given); err == nil {
			table, err = t.table(ctx, q, given)
		}
		return err
	})
	return table, q.refusal(ctx, err)
}

// refusal tells the query's own faults from Neo4j's.
func (q Query) refusal(ctx context.Context, err error) error {
	const narrow = "Narrow the match, bound the length of paths, or add LIMIT."
	failure, _ := errors.AsType[*bolt.Neo4jError](err)
	switch code := codeOf(err); {
	case strings.Contains(code, "TransactionTimedOut"), ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded):
		return model.OverLimit("query", "seconds", int(q.Timeout.Seconds()), narrow)
	case strings.Contains(code, "Memory"):
		return model.Refuse(model.LimitExceeded, narrow, "the query needs more memory than Neo4j allows")
	case strings.Contains(code, ".Statement."), strings.Contains(code, ".Procedure."), strings.Contains(code, ".Schema."):
		return model.Invalid("query", "Mend the Cypher and send it again.", "%s", model.Excerpt(failure.Msg, 2000))
	}
	return err
}

func (t tx) table(ctx context.Context, q Query, given params) (*Table, error) {
	result, err := t.Run(ctx, q.Text, given)
	if err != nil {
		return nil, err
	}
	table := &Table{Rows: []json.RawMessage{}}
	if table.Columns, err = result.Keys(); err != nil {
		return nil, err
	}
	// Rows are written twice: first to stop in time and to learn the edges' ends, then with their ids.
	var records []*bolt.Record
	w := writer{ids: map[string]any{}}
	for size := 0; size <= q.Bytes && len(records) <= q.Rows && result.Next(ctx); {
		records = append(records, result.Record())
		size += len(w.row(result.Record()))
	}
	if _, err := result.Consume(ctx); err != nil {
		return nil, err
	}
	if err := t.nameEnds(ctx, w.ids); err != nil {
		return nil, err
	}
	size := 0
	for _, record := range records {
		row := w.row(record)
		if size += len(row); len(table.Rows) == q.Rows {
			table.Cut = fmt.Sprintf("%d rows", q.Rows)
		} else if size > q.Bytes {
			table.Cut = fmt.Sprintf("%d bytes", q.Bytes)
		}
		if table.Cut != "" {
			break
		}
		table.Rows = append(table.Rows, json.RawMessage(row))
	}
	return table, nil
}

// nameEnds fills in the id of each node, by element id.
func (t tx) nameEnds(ctx context.Context, ids map[string]any) error {
	if len(ids) == 0 {
		return nil
	}
	return t.each(ctx, "UNWIND keys($nodes) AS at MATCH (n) WHERE elementId(n) = at RETURN at, n._id", params{"nodes": ids}, func(row []any) error {
		ids[as[string](row[0])] = row[1]
		return nil
	})
}

// parameterOf reads a JSON value. What Neo4j cannot hold is JSON text, as it is in a property.
func parameterOf(raw string) any {
	switch {
	case raw == "null":
		return nil
	case jsonx.IsObject(raw):
		members := params{}
		for name, value := range jsonx.Members(raw) {
			members[name] = parameterOf(value)
		}
		return members
	case jsonx.IsArray(raw):
		elements := []any{}
		for element := range jsonx.Elements(raw) {
			elements = append(elements, parameterOf(element))
		}
		return elements
	}
	if value, fits := scalarOf(raw); fits {
		return value
	}
	return raw
}
