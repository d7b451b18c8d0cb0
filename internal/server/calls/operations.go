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
	"graphconductor/tools"
)

// ownOperation is one that only this protocol has.
type ownOperation struct {
	id, kind, description string
	perform               func(*connection, *request) (last frame, _ error)
}

func ownOperations() []ownOperation {
	return []ownOperation{
		{"operations.list", "call", "Every operation, with its schemas.", (*connection).listOperations},
		{"operations.register", "call", "{operations: [{operationId, description?, inputSchema?, outputSchema?, errors?: [{code, description?}]}]}", (*connection).register},
		{"timeline.subscribe", "subscription", "{after_seq?}: each event in order, until aborted.", (*connection).followTimeline},
		{"run.subscribe", "subscription", "{correlation_id}: the run now and at each change of state, until it ends.", (*connection).followRun},
	}
}

func builtIn(id string) *ownOperation {
	all := ownOperations()
	if at := slices.IndexFunc(all, func(own ownOperation) bool { return own.id == id }); at >= 0 {
		return &all[at]
	}
	return nil
}

func isSubscription(id string) bool {
	own := builtIn(id)
	return own != nil && own.kind == "subscription"
}

func (r *request) decode(into any) error {
	if len(r.Input) == 0 {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(r.Input))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return invalid("input: %.200s; it takes %s", err, builtIn(r.OperationID).description)
	}
	return nil
}

// inherits names the argument that a tool fills from parentRequestId, so that its work joins that run.
var inherits = map[string]string{"submit_command": "correlation_id", "claim_region": "correlation_id", "start_run": "parent_id", "start_workflow": "parent_id"}

func (c *connection) callTool(r *request, tool tools.Description) (frame, error) {
	input := cmp.Or(string(r.Input), "{}")
	if jsonx.IsString(input) { // tools also take their arguments as a string of JSON
		input = strings.TrimSpace(jsonx.Unquote(input))
	}
	if name := inherits[tool.Name]; name != "" && r.run != "" && jsonx.IsObject(input) && gjson.Valid(input) {
		arguments := jsonx.ParseObject(input)
		if web.IsOmitted(arguments.Get(name)) {
			arguments.Set(name, jsonx.Quote(r.run))
		}
		input = arguments.String()
	}
	reply := c.Catalog.Call(r.ctx, c.caller.Identity, tool.Name, json.RawMessage(input))
	if reply.IsError() {
		return frame{}, reply.Refusal()
	}
	return r.response("tool", reply.JSON), nil
}

// listed is an operation of any source.
type listed struct {
	*runs.Operation
	// Source is "protocol", "tool" or "worker", and Type "call" or "subscription".
	Source string `json:"source"`
	Type   string `json:"type"`
}

func (c *connection) listOperations(r *request) (frame, error) {
	remote, err := c.Runs.Operations(r.ctx, c.session)
	var all []listed
	for _, own := range ownOperations() {
		all = append(all, listed{&runs.Operation{ID: own.id, Description: own.description}, "protocol", own.kind})
	}
	for _, usable := range c.Catalog.ForIdentity(c.caller.Identity) {
		tool := c.tools[usable.Name]
		all = append(all, listed{&runs.Operation{
			ID: tool.Name, Description: tool.Description, InputSchema: jsonx.Value(tool.RawInputSchema), OutputSchema: jsonx.Value(tool.Output),
		}, "tool", "call"})
	}
	for _, operation := range remote {
		all = append(all, listed{operation, "worker", "call"})
	}
	return r.response("protocol", map[string]any{"operations": all}), err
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

// longestWait is the most that one read may wait.
const longestWait = 50

func (c *connection) followRun(r *request) (frame, error) {
	var input struct {
		CorrelationID string `json:"correlation_id"`
	}
	if err := r.decode(&input); err != nil {
		return frame{}, err
	}
	if input.CorrelationID == "" {
		return frame{}, invalid("input: correlation_id is required")
	}
	for read := (runs.ReadRequest{CorrelationID: input.CorrelationID}); ; read.WaitSeconds = longestWait {
		run, err := c.Runs.Read(r.ctx, c.session, read)
		if err == nil && run.State != read.KnownState {
			read.KnownState, err = run.State, c.send(r.response("protocol", run))
		}
		if err != nil || run.Ended() {
			return frame{Type: completed, RequestID: r.RequestID}, err
		}
	}
}
