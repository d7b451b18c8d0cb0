package workflows_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/slicesx"
)

// askReviewers returns a Fork whose first step asks the role "reviewers". keys are further keys of the step's
// "human".
func askReviewers(keys string) string {
	return Fork(
		`kind: human, human: {principal: {kind: role, ref: reviewers}, message: "Keep {{ctx.what}}?", deadline: P2D, `+
			keys+"}", IsApproved)
}

func TestOnlyACurrentHoldersExplicitYesApproves(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.SetReviewers("pat", "sam")
		run := c.Launch(askReviewers("quorum: any"), `"input":{"what":"it"}`)
		await, pat, kim := c.AwaitID(run), c.As("pat", "triage"), c.As("kim", "triage")
		c.AssertStates(map[string]string{run: "waiting human_step"})
		c.AssertJSON(`[["Keep it?",["pat","sam"],true]]`, pat.Must("list_awaits", `"mine":true`),
			"awaits.#.[message,waiting_for,can_answer]")
		c.AssertJSON("[]", kim.Must("list_awaits", `"mine":true`), "awaits")
		c.As("root", "admin").Expect(conductor.PermissionDenied, "respond_to_await",
			`"await_id":%q,"approved":true`, await)
		for _, vague := range []string{`"note":"fine"`, `"approved":"yes"`, `"approved":null`, `"approved":1`} {
			pat.Expect(conductor.ValidationError, "respond_to_await", `"await_id":%q,%s`, await, vague)
		}
		c.With(c.Env.AgentIn("other", "pat", "triage")).Expect(conductor.NotFound, "respond_to_await",
			`"await_id":%q,"approved":true`, await)

		c.SetReviewers("kim", "sam")
		c.Respond(conductor.PermissionDenied, "pat", await, true)
		c.AssertJSON("1", kim.Must("list_awaits", `"mine":true`), "awaits.#")
		c.AssertJSON(`["approved","running","good"]`, c.Respond(conductor.Success, "kim", await, true),
			"[await_state,state,next_step_id]")
		c.Respond(conductor.Duplicate, "kim", await, true)
		c.Respond(conductor.NotFound, "kim", await, false)
		c.Respond(conductor.NotFound, "sam", await, false)
		c.AssertJSON(`[["kim","approved","onward"],[]]`, c.Trace(run), "steps.#.[actor,verdict,transition_id]")

		refused := c.StartWorkflow("w")
		kim.Must("respond_to_await", `"await_id":%q,"approved":false,"response":{"approved":true}`, c.AwaitID(refused))
		assert.Equal(t, "a:rejected bad", c.Path(refused))
	})
}

func TestAQuorumOfAllFollowsTheRolesHolders(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.SetReviewers("pat", "sam", "kim")
		vetoed, run := c.Launch(askReviewers("quorum: all")), c.StartWorkflow("w")
		c.Respond(conductor.Success, "pat", c.AwaitID(vetoed), true)
		c.Respond(conductor.Success, "sam", c.AwaitID(vetoed), false)
		assert.Equal(t, "a:rejected bad", c.Path(vetoed))

		await := c.AwaitID(run)
		c.Respond(conductor.Success, "pat", await, true)
		c.AssertJSON(`["open",["kim"]]`, c.Respond(conductor.Success, "sam", await, true), "[await_state,waiting_for]")
		c.SetReviewers("lee", "sam", "kim")
		c.AssertJSON(`["open",["lee"]]`, c.Respond(conductor.Success, "kim", await, true), "[await_state,waiting_for]")
		c.SetReviewers("sam", "kim")
		c.AwaitPath(run, "a:approved good")
		c.AssertJSON(`"sam, kim"`, c.Trace(run), "steps.0.actor")
	})
}

func TestWithNoHolderTheFallbackIsTaken(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.AssertJSON(`["unknown_role_ref"]`, c.Publish("w", askReviewers("quorum: all")), "warnings.#.code")
		assert.Equal(t, "a:no_holder bad", c.Path(c.StartWorkflow("w")))
		for _, vacate := range []string{"set_role", "remove_role"} {
			c.SetReviewers("pat")
			run := c.StartWorkflow("w")
			c.As("root", "admin").Manage(vacate, "reviewers")
			c.AwaitPath(run, "a:no_holder bad")
		}
	})
}

func TestNothingApprovesAfterTheDeadline(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{Passive: true}, func(t *testing.T, c WorkflowClient) {
		c.SetReviewers("pat", "sam")
		run := c.Launch(askReviewers("quorum: all"))
		await := c.AwaitID(run)
		c.Respond(conductor.Success, "pat", await, true)
		c.Env.Advance(49 * time.Hour) // while no server is up
		c.AssertJSON(`"timed_out"`, c.Respond(conductor.NotFound, "sam", await, true), "details.await_state")
		c.SetReviewers("pat")
		c.OtherServer(runs.Config{}).AwaitPath(run, "a:timed_out bad")
		c.AssertJSON("false", c.Trace(run), "context.steps.a.approved")
	})
}

func TestAnAnswerFollowsItsResponseSchema(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.SetReviewers("ann")
		run := c.Launch(askReviewers(
			"responseSchema: {type: object, required: [approved, risk], " +
				"properties: {approved: {type: boolean}, risk: {type: integer}}}"))
		c.Expect(conductor.ValidationError, "respond_to_await", `"await_id":%q,"approved":true`, c.AwaitID(run))
		c.Must("respond_to_await", `"await_id":%q,"approved":true,"note":"seen","response":{"risk":2}`, c.AwaitID(run))
		c.AssertJSON(`[true,2,"seen"]`, c.Trace(run), "steps.0.result.[approved,risk,note]")
		c.Respond(conductor.Success, "ann", c.AwaitID(c.StartWorkflow("w")), false)
	})
}

func TestRemindersGoByWebhookUntilTheAnswer(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{Passive: true}, func(t *testing.T, console WorkflowClient) {
		receiver := NewWebhookReceiver(t, nil)
		server := console.OtherServer(WebhookConfig(receiver.URL))
		console.SetReviewers("pat", "sam")
		run := console.Launch(askReviewers("quorum: all, reminderInterval: PT4H"), `"input":{"what":"a secret"}`)
		await := console.AwaitID(run)
		server.Advance(3 * time.Hour)
		require.Empty(t, server.Read(run).Webhooks)
		server.Advance(2 * time.Hour)
		console.Respond(conductor.Success, "pat", await, true)
		require.Equal(t, "delivered", server.AwaitDelivery(run).State)
		server.Advance(9 * time.Hour)
		console.Respond(conductor.Success, "sam", await, true)
		server.Advance(5 * time.Hour)
		require.Len(t, server.Read(run).Webhooks, 2)
		PollUntil(t, "both reminders", func() bool { return len(receiver.Received()) >= 2 })
		posts := receiver.Received()
		console.AssertJSON(`["await.reminder","`+await+`",["pat","sam"]]`, gjson.Parse(posts[0].Body),
			"[event,await_id,waiting_for]")
		console.AssertJSON(`["sam"]`, gjson.Parse(posts[len(posts)-1].Body), "waiting_for")
		assert.NotContains(t, posts[0].Body, "secret")
	})
}

func TestAwaitsAreListedInPages(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.SetReviewers("ann")
		c.Publish("role", askReviewers("quorum: any"))
		c.Publish("user", Sequence("kind: human, human: {principal: {kind: user, ref: ann}}"))
		started := slicesx.Map([]string{"role", "user", "user", "role", "role"},
			func(name string) string { return c.StartWorkflow(name) })
		for _, mine := range []bool{true, false} {
			assert.Equal(t, started, ReadAllPages(t, 2, func(page conductor.Page) (any, []string, string) {
				reply := c.Must("list_awaits", `"mine":%t,"limit":%d,"cursor":%q`, mine, page.Limit, page.Cursor)
				items := slicesx.Map(reply.Get("awaits.#.correlation_id").Array(), gjson.Result.String)
				return reply.Value(), items, reply.Get("next_cursor").Str
			}))
		}
	})
}
