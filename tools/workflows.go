package tools

import (
	"context"
	"encoding/json"
	"slices"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

const publishDescription = "Validate a workflow and make it an immutable version, which acts with your rights.\n" +
	"graph: {entryStepId, steps, transitions: [{id, source, target, guard?}], triggers?}. " +
	"Each step has id, kind, fallbackTransitionId? (taken on failure, time-out, or when no guard holds), " +
	"postcondition?, timeout?, and by kind:\n" +
	"- agent: agentId (its queue), prompt, resultSchema?\n" +
	"- action: actionId (a tool such as submit_command or revert_run, noop, or a worker's operation), input\n" +
	"- human: human: {principal: {kind: user|role, ref}, message, deadline?, quorum?: any|all}; " +
	"its result is {approved}\n" +
	"- timer: timer: {duration}; it leaves by its fallback\n" +
	"Durations are ISO 8601, such as PT2H. " +
	"Text takes {{ctx.NAME}} from the input and {{steps.ID.FIELD}} from results.\n" +
	`A guard is {op: eq|ne|gt|lt|gte|lte|in|matches|exists, path: "stepResult.approved", value}, ` +
	"or {op: and|or, args}, or {op: not, arg}. Exactly one may hold. A step with no transition ends the run.\n" +
	"A trigger is {id, kind: manual}, {kind: cron, cron}, {kind: event, eventId, filter?} " +
	"or {kind: graph, entityType, op: created, filter?}. " +
	"A graph trigger gives {{ctx.id}} and {{ctx.properties.NAME}}."

// AddWorkflows adds the toolset "workflows", and makes read_run include the trace of a workflow's run. Call it after
// [Catalog.AddRuns] and before the catalog is used.
func (c *Catalog) AddWorkflows(base *runs.Runs, layer *workflows.Workflows) {
	type w = *workflows.Workflows
	c.add("workflows",
		define(spec{name: "publish_workflow", title: "Publish a workflow", effect: additiveIdempotent,
			description: publishDescription},
			on(layer, w.Publish)),
		define(spec{name: "edit_workflow", title: "Edit a draft", effect: destructive,
			description: "Build a workflow's draft step by step, in the format of publish_workflow. " +
				"The reply has the draft and what is still wrong with it. " +
				"publish_workflow without a graph publishes it."},
			on(layer, w.Edit)),
		define(spec{name: "list_workflows", title: "List workflows", effect: readOnly,
			description: "List workflows, or the roles, events, parameter types, blueprints, " +
				"flows or operations around them; or show one by name."},
			on(layer, w.List)),
		define(spec{name: "start_workflow", title: "Start a workflow", effect: additive,
			description: "Start a run of a workflow. read_run follows it and shows its trace, " +
				"and abort_run stops it. dry_run walks it with your answers instead."},
			on(layer, w.Run)),
		define(spec{name: "next_task", title: "Take a task", effect: additive,
			description: "Lease the next task of a queue. Do what its prompt asks, then call complete_task. " +
				"Send its correlation_id with your writes, and start their idempotency keys with its " +
				"idempotency_key_prefix. If you stay silent past lease_expires_at, it goes to another agent. " +
				"With no task, the reply has none."},
			on(layer, w.Next)),
		define(spec{name: "renew_task", title: "Keep or return a task", effect: additiveIdempotent,
			description: "Extend your lease on a task during long work, or release it."},
			on(layer, w.Renew)),
		define(spec{name: "complete_task", title: "Complete a task", effect: additiveIdempotent,
			description: "Hand in a task's result. The server decides what comes next. " +
				"CLAIM_LOST means that the task is no longer yours."},
			on(layer, w.Complete)),
		define(spec{name: "list_awaits", title: "List open questions", effect: readOnly,
			description: "List the questions that workflows have put to people, oldest first, " +
				"with who may answer each."},
			on(layer, w.Awaits)),
		define(spec{name: "respond_to_await", title: "Answer a question", effect: destructiveIdempotent,
			description: "Give a person's yes or no to an await. Only its user, or a current holder of its role, " +
				"may. Show the person its message first, and never decide for them."},
			on(layer, w.Respond)),
		define(spec{name: "emit_event", title: "Emit an event", effect: additive,
			description: "Start the workflows whose triggers match an event. One that is not declared is refused."},
			on(layer, w.Emit)),
		define(spec{name: "send_to_flow", title: "Send work to a flow", effect: additive,
			description: "Put a message on an interface of a started blueprint, and for a request, " +
				"wait for its response."},
			on(layer, w.Send)),
		define(spec{name: "manage_workflows", title: "Administer workflows", effect: destructiveIdempotent,
			description: "Enable or disable a workflow; set a role's holders (admin); " +
				"declare events, define parameter types, and store, start or stop blueprints (editor). " +
				"stop_flow drops the tasks in the flow's own queues."},
			on(layer, w.Manage)),
	)
	c.addTraceToReadRun(base, layer)
}

// addTraceToReadRun replaces the handler of read_run with one that adds a workflow's trace to the reply.
func (c *Catalog) addTraceToReadRun(base *runs.Runs, layer *workflows.Workflows) {
	read := c.find("read_run")
	traced := define(read.spec,
		func(s *conductor.Session, ctx context.Context, request runs.ReadRequest) (*tracedRun, error) {
			run, err := base.Read(ctx, s, request)
			if err != nil {
				return nil, err
			}
			reply := &tracedRun{Run: *run}
			if run.Kind == "workflow" {
				reply.Workflow, err = layer.Trace(ctx, s, request.CorrelationID, request.Whole)
			}
			return reply, err
		})
	// A tool must look the same in tools/list whichever toolsets are served, so it keeps its listed output schema.
	// That schema is open, and so it accepts the added field.
	traced.toolset, traced.outputSchema = read.toolset, read.outputSchema
	*read = traced
}

type tracedRun struct {
	runs.Run
	Workflow *workflows.Trace `json:"workflow,omitempty"`
}

// notActions lists the tools that an action step may not call, because they would let a workflow answer its own
// questions, rewrite itself, or read other workspaces.
var notActions = []string{
	"publish_workflow", "edit_workflow", "manage_workflows", "respond_to_await", "next_task", "renew_task",
	"complete_task", cypherName,
}

// Actions returns the tools that a workflow's action steps may call, by name. Pass the result to
// [workflows.Workflows.Start].
func (c *Catalog) Actions() map[string]workflows.Action {
	actions := map[string]workflows.Action{}
	for _, t := range c.tools {
		if t.toolset == "memory" || slices.Contains(notActions, t.name) {
			continue
		}
		actions[t.name] = workflows.Action{
			Input: workflows.Value(t.inputSchema()), Output: workflows.Value(t.fullOutputSchema()),
			Call: func(ctx context.Context, who conductor.Identity, input workflows.Value) (workflows.Value, error) {
				reply := c.Call(ctx, who, t.name, json.RawMessage(input))
				if reply.IsError() {
					return nil, reply.Refusal()
				}
				return workflows.Value(reply.JSON), nil
			},
		}
	}
	return actions
}
