package calls

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/server/stream"
	"graphconductor/internal/server/web"
)

// builtInOperation is an operation of the protocol itself, as opposed to a tool or a worker's operation.
type builtInOperation struct {
	id, kind, description string
	perform               func(*connection, *request) (last frame, _ error)
}

func builtInOperations() []builtInOperation {
	return []builtInOperation{
		{"operations.list", "call", "Every operation, with its schemas.", (*connection).listOperations},
		{"operations.register", "call",
			"{operations: [{operationId, description?, inputSchema?, outputSchema?, errors?: [{code, description?}]}]}",
			(*connection).register},
		{"timeline.subscribe", "subscription",
			"{after_seq?}: each event in order, until aborted.", (*connection).followTimeline},
		{"run.subscribe", "subscription",
			"{correlation_id}: the run now and at each change of state, until it ends.", (*connection).followRun},
	}
}

func findBuiltIn(id string) *builtInOperation {
	all := builtInOperations()
	if at := slices.IndexFunc(all, func(op builtInOperation) bool { return op.id == id }); at >= 0 {
		return &all[at]
	}
	return nil
}

func isSubscription(id string) bool {
	op := findBuiltIn(id)
	return op != nil && op.kind == "subscription"
}

// decode reads the input of a built-in operation, and refuses unknown fields.
func (r *request) decode(into any) error {
	if len(r.Input) == 0 {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(r.Input))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return validationError("input: %.200s; it takes %s", err, findBuiltIn(r.OperationID).description)
	}
	return nil
}

// parentRunArguments names, by tool, the argument that defaults to the run of the request's parent, so that the
// tool's work joins that run.
var parentRunArguments = map[string]string{
	"submit_command": "correlation_id", "claim_region": "correlation_id",
	"start_run": "parent_id", "start_workflow": "parent_id",
}

func (c *connection) callTool(r *request, tool string) (frame, error) {
	input := cmp.Or(string(r.Input), "{}")
	if jsonx.IsString(input) { // tools also take their arguments as a string of JSON
		input = strings.TrimSpace(jsonx.Unquote(input))
	}
	if name := parentRunArguments[tool]; name != "" && r.run != "" && jsonx.IsObject(input) && gjson.Valid(input) {
		arguments := jsonx.ParseObject(input)
		if web.IsOmitted(arguments.Get(name)) {
			arguments.Set(name, jsonx.Quote(r.run))
		}
		input = arguments.String()
	}
	reply := c.Catalog.Call(r.ctx, c.caller.Identity, tool, json.RawMessage(input))
	if reply.IsError() {
		return frame{}, reply.Refusal()
	}
	return r.response("tool", reply.JSON), nil
}

// listedOperation is one entry in the reply of operations.list.
type listedOperation struct {
	*runs.Operation
	// Source is "protocol", "tool" or "worker", and Type "call" or "subscription".
	Source string `json:"source"`
	Type   string `json:"type"`
}

func (c *connection) listOperations(r *request) (frame, error) {
	remote, err := c.Runs.Operations(r.ctx, c.session)
	if err != nil {
		return frame{}, err
	}
	var all []listedOperation
	for _, op := range builtInOperations() {
		all = append(all, listedOperation{&runs.Operation{ID: op.id, Description: op.description}, "protocol", op.kind})
	}
	usable := map[string]bool{}
	for _, tool := range c.Catalog.ForIdentity(c.caller.Identity) {
		usable[tool.Name] = true
	}
	for _, tool := range c.Catalog.Describe() {
		if !usable[tool.Name] {
			continue
		}
		all = append(all, listedOperation{&runs.Operation{
			ID: tool.Name, Description: tool.Description,
			InputSchema: jsonx.Value(tool.RawInputSchema), OutputSchema: jsonx.Value(tool.Output),
		}, "tool", "call"})
	}
	for _, operation := range remote {
		all = append(all, listedOperation{operation, "worker", "call"})
	}
	return r.response("protocol", map[string]any{"operations": all}), nil
}

func (c *connection) followTimeline(r *request) (frame, error) {
	var input struct {
		AfterSeq *int64 `json:"after_seq"`
	}
	if err := r.decode(&input); err != nil {
		return frame{}, err
	}
	reader, err := stream.NewReader(r.ctx, c.session, input.AfterSeq)
	if err != nil {
		return frame{}, err
	}
	return frame{}, reader.Follow(r.ctx, func(event conductor.Announcement) error {
		if err := r.ctx.Err(); err != nil {
			return err
		}
		return c.send(r.response("protocol", event))
	})
}

// maxWaitSeconds is the longest that one read of a run may wait for a change.
const maxWaitSeconds = 50

func (c *connection) followRun(r *request) (frame, error) {
	var input struct {
		CorrelationID string `json:"correlation_id"`
	}
	if err := r.decode(&input); err != nil {
		return frame{}, err
	}
	if input.CorrelationID == "" {
		return frame{}, validationError("input: correlation_id is required")
	}
	read := runs.ReadRequest{CorrelationID: input.CorrelationID}
	for {
		run, err := c.Runs.Read(r.ctx, c.session, read)
		if err != nil {
			return frame{}, err
		}
		if run.State != read.KnownState {
			if err := c.send(r.response("protocol", run)); err != nil {
				return frame{}, err
			}
		}
		if run.Ended() {
			return frame{Type: typeCompleted, RequestID: r.RequestID}, nil
		}
		read.KnownState, read.WaitSeconds = run.State, maxWaitSeconds
	}
}
