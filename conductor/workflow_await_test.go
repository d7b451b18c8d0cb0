package conductor_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

// askReviewers is a forked graph that asks a role, with further keys of human.
func askReviewers(keys string) string {
	return forked(`kind: human, human: {principal: {kind: role, ref: reviewers}, message: "Keep {{ctx.what}}?", deadline: P2D, `+keys+"}", isApproved)
}

func TestOnlyACurrentHoldersExplicitYesApproves(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.setReviewers("pat", "sam")
		run := d.launch(askReviewers("quorum: any"), `"input":{"what":"it"}`)
		await, pat, kim := d.question(run), d.as("pat", "triage"), d.as("kim", "triage")
		d.stand(map[string]string{run: "waiting human_step"})
		d.shows(`[["Keep it?",["pat","sam"],true]]`, pat.must("list_awaits", `"mine":true`), "awaits.#.[message,waiting_for,can_answer]")
		d.shows("[]", kim.must("list_awaits", `"mine":true`), "awaits")
		d.as("root", "admin").expect(conductor.PermissionDenied, "respond_to_await", `"await_id":%q,"approved":true`, await)
		for _, vague := range []string{`"note":"fine"`, `"approved":"yes"`, `"approved":null`, `"approved":1`} {
			pat.expect(conductor.ValidationError, "respond_to_await", `"await_id":%q,%s`, await, vague)
		}
		d.by(d.world.agentIn("other", "pat", "triage")).expect(conductor.NotFound, "respond_to_await", `"await_id":%q,"approved":true`, await)

		d.setReviewers("kim", "sam")
		d.answer(conductor.PermissionDenied, "pat", await, true)
		d.shows("1", kim.must("list_awaits", `"mine":true`), "awaits.#")
		d.shows(`["approved","running","good"]`, d.answer(conductor.Success, "kim", await, true), "[await_state,state,next_step_id]")
		d.answer(conductor.Duplicate, "kim", await, true)
		d.answer(conductor.NotFound, "kim", await, false)
		d.answer(conductor.NotFound, "sam", await, false)
		d.shows(`[["kim","approved","onward"],[]]`, d.traceOf(run), "steps.#.[actor,verdict,transition_id]")

		refused := d.begin("w")
		kim.must("respond_to_await", `"await_id":%q,"approved":false,"response":{"approved":true}`, d.question(refused))
		assert.Equal(t, "a:rejected bad", d.path(refused))
	})
}

func TestAQuorumOfAllFollowsTheRolesHolders(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.setReviewers("pat", "sam", "kim")
		vetoed, run := d.launch(askReviewers("quorum: all")), d.begin("w")
		d.answer(conductor.Success, "pat", d.question(vetoed), true)
		d.answer(conductor.Success, "sam", d.question(vetoed), false)
		assert.Equal(t, "a:rejected bad", d.path(vetoed))

		await := d.question(run)
		d.answer(conductor.Success, "pat", await, true)
		d.shows(`["open",["kim"]]`, d.answer(conductor.Success, "sam", await, true), "[await_state,waiting_for]")
		d.setReviewers("lee", "sam", "kim")
		d.shows(`["open",["lee"]]`, d.answer(conductor.Success, "kim", await, true), "[await_state,waiting_for]")
		d.setReviewers("sam", "kim")
		d.awaitPath(run, "a:approved good")
		d.shows(`"sam, kim"`, d.traceOf(run), "steps.0.actor")
	})
}

func TestWithNoHolderTheFallbackIsTaken(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.shows(`["unknown_role_ref"]`, d.publish("w", askReviewers("quorum: all")), "warnings.#.code")
		assert.Equal(t, "a:no_holder bad", d.path(d.begin("w")))
		for _, vacate := range []string{"set_role", "remove_role"} {
			d.setReviewers("pat")
			run := d.begin("w")
			d.as("root", "admin").manage(vacate, "reviewers")
			d.awaitPath(run, "a:no_holder bad")
		}
	})
}

func TestNothingApprovesAfterTheDeadline(t *testing.T) {
	eachDesigner(t, runs.Config{Passive: true}, func(t *testing.T, d designer) {
		d.setReviewers("pat", "sam")
		run := d.launch(askReviewers("quorum: all"))
		await := d.question(run)
		d.answer(conductor.Success, "pat", await, true)
		d.world.pass(49 * time.Hour) // while no server is up
		d.shows(`"timed_out"`, d.answer(conductor.NotFound, "sam", await, true), "details.await_state")
		d.setReviewers("pat")
		d.otherServer(runs.Config{}).awaitPath(run, "a:timed_out bad")
		d.shows("false", d.traceOf(run), "context.steps.a.approved")
	})
}

func TestAnAnswerFollowsItsResponseSchema(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.setReviewers("ann")
		run := d.launch(askReviewers("responseSchema: {type: object, required: [approved, risk], properties: {approved: {type: boolean}, risk: {type: integer}}}"))
		d.expect(conductor.ValidationError, "respond_to_await", `"await_id":%q,"approved":true`, d.question(run))
		d.must("respond_to_await", `"await_id":%q,"approved":true,"note":"seen","response":{"risk":2}`, d.question(run))
		d.shows(`[true,2,"seen"]`, d.traceOf(run), "steps.0.result.[approved,risk,note]")
		d.answer(conductor.Success, "ann", d.question(d.begin("w")), false)
	})
}

func TestRemindersGoByWebhookUntilTheAnswer(t *testing.T) {
	eachDesigner(t, runs.Config{Passive: true}, func(t *testing.T, console designer) {
		receiver := newWebhookReceiver(t, nil)
		server := console.otherServer(hooked(receiver.URL))
		console.setReviewers("pat", "sam")
		run := console.launch(askReviewers("quorum: all, reminderInterval: PT4H"), `"input":{"what":"a secret"}`)
		await := console.question(run)
		server.pass(3 * time.Hour)
		require.Empty(t, server.read(run).Webhooks)
		server.pass(2 * time.Hour)
		console.answer(conductor.Success, "pat", await, true)
		require.Equal(t, "delivered", server.settledDelivery(run).State)
		server.pass(9 * time.Hour)
		console.answer(conductor.Success, "sam", await, true)
		server.pass(5 * time.Hour)
		require.Len(t, server.read(run).Webhooks, 2)
		until(t, "both reminders", func() bool { return len(receiver.received()) >= 2 })
		posts := receiver.received()
		console.shows(`["await.reminder","`+await+`",["pat","sam"]]`, gjson.Parse(posts[0].body), "[event,await_id,waiting_for]")
		console.shows(`["sam"]`, gjson.Parse(posts[len(posts)-1].body), "waiting_for")
		assert.NotContains(t, posts[0].body, "secret")
	})
}

func TestAwaitsAreListedInPages(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.setReviewers("ann")
		d.publish("role", askReviewers("quorum: any"))
		d.publish("user", sequence("kind: human, human: {principal: {kind: user, ref: ann}}"))
		started := each([]string{"role", "user", "user", "role", "role"}, func(name string) string { return d.begin(name) })
		for _, mine := range []bool{true, false} {
			assert.Equal(t, started, pageThrough(t, 2, func(page conductor.Page) (any, []string, string) {
				reply := d.must("list_awaits", `"mine":%t,"limit":%d,"cursor":%q`, mine, page.Limit, page.Cursor)
				return reply.Value(), each(reply.Get("awaits.#.correlation_id").Array(), gjson.Result.String), reply.Get("next_cursor").Str
			}))
		}
	})
}
