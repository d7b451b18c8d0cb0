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

// catchUpTimeout is how long a query waits for the copy to include its caller's last write.
const catchUpTimeout = 30 * time.Second

// Query is a caller's Cypher query, with the limits that apply to it.
type Query struct {
	Text string
	// Parameters is a JSON object, or empty.
	Parameters        string
	MaxRows, MaxBytes int
	Timeout           time.Duration
}

// Table is a query's result.
type Table struct {
	Columns []string
	// Rows holds one JSON object for each row, keyed by column name.
	Rows []json.RawMessage
	// LimitReached names the limit that truncated the rows, such as "100 rows", or is empty.
	LimitReached string
}

// Query runs a read-only Cypher query, once the copy includes everything that was committed to the workspace.
func (m *Mirror) Query(ctx context.Context, workspace string, q Query) (*Table, error) {
	args := as[params](toParameter(cmp.Or(q.Parameters, "{}")))
	if _, taken := args["workspace"]; taken {
		return nil, model.Invalid("parameters", "Use the workspace argument, or another name.",
			"$workspace is set for you")
	}
	args["workspace"] = workspace
	if err := checkTokens(q.Text); err != nil {
		return nil, err
	}
	catchUpCtx, cancel := context.WithTimeout(ctx, catchUpTimeout)
	defer cancel()
	if err := m.CatchUp(catchUpCtx, workspace); err != nil {
		if ctx.Err() == nil && catchUpCtx.Err() != nil {
			return nil, model.Refuse(model.Unavailable, "Try again once get_status shows less lag.",
				"Neo4j did not catch up within %s", catchUpTimeout)
		}
		return nil, err
	}
	var table *Table
	err := m.withTx(ctx, bolt.AccessModeRead, q.Timeout, workspace, func(ctx context.Context, t tx) (err error) {
		if err := t.checkPlan(ctx, q.Text, args); err != nil {
			return err
		}
		table, err = t.readTable(ctx, q, args)
		return err
	})
	return table, q.toRefusal(ctx, err)
}

// toRefusal turns an error that the query itself caused into a refusal. It returns other errors unchanged.
func (q Query) toRefusal(ctx context.Context, err error) error {
	const narrow = "Narrow the match, bound the length of paths, or add LIMIT."
	failure, _ := errors.AsType[*bolt.Neo4jError](err)
	switch code := statusCode(err); {
	case strings.Contains(code, "TransactionTimedOut"), ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded):
		return model.OverLimit("query", "seconds", int(q.Timeout.Seconds()), narrow)
	case strings.Contains(code, "Memory"):
		return model.Refuse(model.LimitExceeded, narrow, "the query needs more memory than Neo4j allows")
	case strings.Contains(code, ".Statement."), strings.Contains(code, ".Procedure."),
		strings.Contains(code, ".Schema."):
		return model.Invalid("query", "Mend the Cypher and send it again.", "%s", model.Excerpt(failure.Msg, 2000))
	}
	return err
}

// readTable runs the query and renders as many rows as its limits allow.
func (t tx) readTable(ctx context.Context, q Query, args params) (*Table, error) {
	result, err := t.Run(ctx, q.Text, args)
	if err != nil {
		return nil, err
	}
	table := &Table{Rows: []json.RawMessage{}}
	if table.Columns, err = result.Keys(); err != nil {
		return nil, err
	}
	// Each row is rendered twice. The first pass measures it, so that reading stops at the limits, and
	// collects the element ids of the edges' ends. The second pass has the ids of those ends.
	var records []*bolt.Record
	r := renderer{nodeIDs: map[string]any{}}
	for size := 0; size <= q.MaxBytes && len(records) <= q.MaxRows && result.Next(ctx); {
		records = append(records, result.Record())
		size += len(r.row(result.Record()))
	}
	if _, err := result.Consume(ctx); err != nil {
		return nil, err
	}
	if err := t.resolveNodeIDs(ctx, r.nodeIDs); err != nil {
		return nil, err
	}
	size := 0
	for _, record := range records {
		row := r.row(record)
		size += len(row)
		if len(table.Rows) == q.MaxRows {
			table.LimitReached = fmt.Sprintf("%d rows", q.MaxRows)
			break
		}
		if size > q.MaxBytes {
			table.LimitReached = fmt.Sprintf("%d bytes", q.MaxBytes)
			break
		}
		table.Rows = append(table.Rows, json.RawMessage(row))
	}
	return table, nil
}

// resolveNodeIDs sets each value of ids, whose keys are element ids, to that node's id in the graph.
func (t tx) resolveNodeIDs(ctx context.Context, ids map[string]any) error {
	if len(ids) == 0 {
		return nil
	}
	const query = "UNWIND keys($nodes) AS at MATCH (n) WHERE elementId(n) = at RETURN at, n._id"
	return t.eachRow(ctx, query, params{"nodes": ids}, func(row []any) error {
		ids[as[string](row[0])] = row[1]
		return nil
	})
}

// toParameter converts a JSON value to a query parameter. A scalar that Neo4j cannot hold exactly stays JSON
// text, as it does in a property, so that the two compare equal.
func toParameter(raw string) any {
	switch {
	case raw == "null":
		return nil
	case jsonx.IsObject(raw):
		members := params{}
		for name, value := range jsonx.Members(raw) {
			members[name] = toParameter(value)
		}
		return members
	case jsonx.IsArray(raw):
		elements := []any{}
		for element := range jsonx.Elements(raw) {
			elements = append(elements, toParameter(element))
		}
		return elements
	}
	if value, fits := parseScalar(raw); fits {
		return value
	}
	return raw
}
