package conductor_test

import (
	"fmt"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
)

// populated names what populate left in a workspace.
type populated struct {
	lease              *conductor.Lease
	keyed, revert      *conductor.Result
	queued, deadLetter string
}

const withKey = `{"idempotency_key":"k","correlation_id":"keyed"}`

// populate gives a workspace a row in every table, and writes mark into every kind of text that a user can store.
func populate(env *Env, workspace, mark string) (f populated) {
	ann, t := env.AgentIn(workspace, "ann", "admin"), env.T
	marked := func(text string) string { return strings.ReplaceAll(text, "@", mark) }
	ann.MustDefineType(marked(`{"name":"Thing","key":"k","schema":{"type":"object","description":"@"}}`))
	ann.Do("create_node",
		marked(`{"entity_type":"Thing","properties":{"k":"@","z":"\u0000é😀","big":12345678901234567890,"long":"`+
			strings.Repeat("@ ", 900)+`"}}`),
		marked(`{"note":"@","correlation_id":"@","idempotency_key":"@"}`))
	ann.Link(ann.CreateDomain("a.com"), ann.CreateDomain("b.com"))
	ann.Do("update_node", RecordOrder(DomainA, mark))
	require.NoError(t, ErrorOf(ann.Compact(t.Context(), conductor.CompactRequest{BeforeSeq: 6})))
	require.NoError(t, ErrorOf(ann.Configure(t.Context(), func(s *conductor.Settings) {
		s.Retain, s.IdempotencyTTL = 1000*HangTimeout, 100*HangTimeout
	})))
	f.keyed = ann.Do("update_node", Increment(DomainA), withKey)
	ann.Do("update_node", RecordOrder(DomainA, "undone"), `{"correlation_id":"undone"}`)
	f.revert = ann.Undo("undone")
	f.lease = ann.MustClaim("%s", marked(`{"node_ids":["domain:b.com"],"purpose":"@","ttl_seconds":3600}`))
	f.queued = ann.Enqueue(RecordOrder(DomainB, mark))
	f.deadLetter = env.AgentIn(workspace, "bob", "triage").Forbidden("create_node", NewDomain(mark+".com"))
	populateRuns(env, workspace, mark)
	populateWorkflows(env, workspace, mark)
	return f
}

// populateRuns leaves a row in each table of the runs layer, and no work going on.
func populateRuns(env *Env, workspace, mark string) {
	r := NewRunClient(env, WebhookConfig("")).With(env.AgentIn(workspace, "ann", "admin"))
	defer r.Runs.Close()
	r.Start("done", fmt.Sprintf(`"name":%q,"input":%[1]q`, mark),
		WithWebhook(NewWebhookReceiver(env.T, nil).URL+"/"+mark))
	r.Finish("done", fmt.Sprintf(`"error":%q`, mark))
	r.AwaitDelivery("done")
	r.Runs.Close()
	r.Start("open", fmt.Sprintf(`"assignee":%q`, mark))
	r.Start("dependent", DependsOn("open"))
	r.RegisterWorker(runs.Operation{ID: "echo", Description: mark})
	r.Call(runs.CallRequest{OperationID: "echo", ParentID: "open"})
}

// populateWorkflows leaves a row in each table of the workflows layer, and no work going on.
func populateWorkflows(env *Env, workspace, mark string) {
	c := NewWorkflowClient(env, runs.Config{Passive: true}).With(env.AgentIn(workspace, "ann", "admin"))
	c.Launch(Triggered("kind: graph, entityType: Thing", AgentStep+", prompt: "+mark, AskPatStep, AgentStep),
		fmt.Sprintf(`"input":{"text":%q}`, mark))
	c.DoTask("work", fmt.Sprintf("%q", mark))
}

// resumePopulatedWorkflow completes the run that populateWorkflows left waiting.
func resumePopulatedWorkflow(env *Env) {
	c := NewWorkflowClient(env, runs.Config{})
	run := c.RunsOf("w")[0]
	c.Respond(conductor.Success, "pat", c.AwaitID(run), true)
	c.DoTask("work", "{}")
	assert.Equal(env.T, "a:done b:approved c:done", c.Path(run))
}
