package conductor

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/neo4j"
	"graphconductor/internal/base/jsonx"
)

const (
	cypherTimeout  = 10 * time.Second
	maxCypherRows  = 10_000
	maxCypherBytes = 64 << 10
)

// CypherRequest is a read-only Cypher query for [Session.QueryCypher].
type CypherRequest struct {
	// Query is the Cypher text. It can refer to the session's workspace as $workspace.
	Query string `json:"query"`
	// Parameters is an optional JSON object with the values of the query's other parameters.
	Parameters json.RawMessage `json:"parameters,omitempty"`
	// Limit is the maximum number of rows, and is capped at 10,000. With 0, a small default number of rows
	// and bytes is returned.
	Limit int `json:"limit,omitempty" jsonschema_description:"Rows, at most 10000. Default: what fits 10 KiB."`
}

// CypherResult is the result of a Cypher query.
type CypherResult struct {
	// Columns lists the names of the columns, in the query's order.
	Columns []string `json:"columns"`
	// Rows holds one JSON object for each row, keyed by column name.
	Rows []json.RawMessage `json:"rows"`
	// Cut is set if rows were left out. It names the limit that was reached, and says how to get the rest.
	Cut string `json:"cut,omitempty"`
}

// MayQueryCypher reports whether an identity may call [Session.QueryCypher].
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
func MayQueryCypher(who Identity) bool {
	return who.Role.Admin && slices.Contains(who.Workspaces, model.EveryWorkspace)
}

// QueryCypher runs a read-only Cypher query on the copy in Neo4j. It first waits until the copy includes
// every write to the session's workspace so far.
//
// Cypher can read across workspaces, so the caller must be an admin who holds every workspace ("*"). A query
// that writes, loads files or calls a plug-in is refused.
func (s *Session) QueryCypher(ctx context.Context, request CypherRequest) (*CypherResult, error) {
	if !MayQueryCypher(s.who) {
		return nil, model.Denied(s.who, `send Cypher, which takes an admin who holds every workspace ("*")`)
	}
	query, err := request.admit()
	if err != nil {
		return nil, err
	}
	var table *neo4j.Table
	err = s.withNeo4j("query Neo4j", func(mirror *neo4j.Mirror) (err error) {
		table, err = mirror.Query(ctx, s.workspace, query)
		return err
	})
	if err != nil {
		return nil, err
	}
	result := &CypherResult{Columns: append([]string{}, table.Columns...), Rows: table.Rows}
	if table.LimitReached != "" {
		result.Cut = "There is more than the limit of " + table.LimitReached +
			". Raise limit, return less, or page with ORDER BY and SKIP."
	}
	return result, nil
}

// admit validates the request and applies the default limits.
func (r CypherRequest) admit() (neo4j.Query, error) {
	query := neo4j.Query{
		Text: r.Query, MaxRows: model.DefaultItems, MaxBytes: model.MaxReplyBytes, Timeout: cypherTimeout,
	}
	if r.Limit > 0 {
		query.MaxRows, query.MaxBytes = min(r.Limit, maxCypherRows), maxPageBytes
	}
	switch {
	case strings.TrimSpace(r.Query) == "":
		return query, model.Invalid("query",
			"Send Cypher, such as MATCH (n:Domain {_workspace: $workspace}) RETURN n.", "is required")
	case len(r.Query) > maxCypherBytes:
		return query, model.OverLimit("query", "bytes", maxCypherBytes, "Send long values in parameters.")
	case r.Limit < 0:
		return query, model.Invalid("limit", "Send 1 to 10000, or leave it out.", "must not be negative")
	}
	var parameters bytes.Buffer
	if len(r.Parameters) > 0 {
		if err := json.Compact(&parameters, r.Parameters); err != nil || !jsonx.IsObject(parameters.String()) {
			return query, model.Invalid("parameters", `Send {"name": value}.`, "must be a JSON object")
		}
	}
	if jsonx.Depth(parameters.String()) > model.MaxNesting {
		return query, model.OverLimit("parameters", "levels of nesting", model.MaxNesting, "Flatten the value.")
	}
	query.Parameters = parameters.String()
	return query, nil
}
