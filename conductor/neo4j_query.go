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
	cypherTimeout = 10 * time.Second
	cypherRows    = 10_000
	cypherBytes   = 64 << 10
)

// CypherRequest is a query that only reads.
type CypherRequest struct {
	Query      string          `json:"query"`
	Parameters json.RawMessage `json:"parameters,omitempty"`
	Limit      int             `json:"limit,omitempty" jsonschema_description:"Rows, at most 10000. Default: what fits 10 KiB."`
}

// CypherResult holds a query's rows, each an object by column.
type CypherResult struct {
	Columns []string          `json:"columns"`
	Rows    []json.RawMessage `json:"rows"`
	// Cut says which limit left rows out, and how to get them.
	Cut string `json:"cut,omitempty"`
}

// MayQueryCypher reports whether an identity may send Cypher, which can read every workspace.
func MayQueryCypher(who Identity) bool {
	return who.Role.Admin && slices.Contains(who.Workspaces, model.EveryWorkspace)
}

// QueryCypher reads the copy in Neo4j, once that holds every write to the workspace so far.
// The query gets the workspace's name as $workspace.
func (s *Session) QueryCypher(ctx context.Context, request CypherRequest) (*CypherResult, error) {
	if !MayQueryCypher(s.who) {
		return nil, model.Denied(s.who, `send Cypher, which takes an admin who holds every workspace ("*")`)
	}
	query, err := request.admit()
	if err != nil {
		return nil, err
	}
	var table *neo4j.Table
	if err := s.withNeo4j("query Neo4j", func(mirror *neo4j.Mirror) (err error) {
		table, err = mirror.Query(ctx, s.workspace, query)
		return err
	}); err != nil {
		return nil, err
	}
	result := &CypherResult{Columns: append([]string{}, table.Columns...), Rows: table.Rows}
	if table.Cut != "" {
		result.Cut = "There is more than the limit of " + table.Cut + ". Raise limit, return less, or page with ORDER BY and SKIP."
	}
	return result, nil
}

func (r CypherRequest) admit() (neo4j.Query, error) {
	query := neo4j.Query{Text: r.Query, Rows: model.DefaultItems, Bytes: model.MaxReplyBytes, Timeout: cypherTimeout}
	if r.Limit > 0 {
		query.Rows, query.Bytes = min(r.Limit, cypherRows), longPageBytes
	}
	var parameters bytes.Buffer
	switch {
	case strings.TrimSpace(r.Query) == "":
		return query, model.Invalid("query", "Send Cypher, such as MATCH (n:Domain {_workspace: $workspace}) RETURN n.", "is required")
	case len(r.Query) > cypherBytes:
		return query, model.OverLimit("query", "bytes", cypherBytes, "Send long values in parameters.")
	case r.Limit < 0:
		return query, model.Invalid("limit", "Send 1 to 10000, or leave it out.", "must not be negative")
	case len(r.Parameters) > 0 && (json.Compact(&parameters, r.Parameters) != nil || !jsonx.IsObject(parameters.String())):
		return query, model.Invalid("parameters", `Send {"name": value}.`, "must be a JSON object")
	case jsonx.Depth(parameters.String()) > model.MaxNesting:
		return query, model.OverLimit("parameters", "levels of nesting", model.MaxNesting, "Flatten the value.")
	}
	query.Parameters = parameters.String()
	return query, nil
}
