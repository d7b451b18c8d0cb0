package e2e

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// countingStep returns an action step that adds one to the count of the domain named after the step. more holds any
// further members of the step.
func countingStep(id, more string) string {
	return fmt.Sprintf(`{id: %s, kind: action, actionId: submit_command, `+
		`input: {command_type: update_node, payload: {id: "domain:%[1]s.example", increment: {count: 1}}}%s}`, id, more)
}

func countOf(client *mcptest.Client, step string) int64 {
	reply := client.Must("read_node_with_version", object{"node_id": "domain:" + step + ".example"})
	return reply.Get("node.properties.count").Int()
}

// restartableServer is a client whose server can be killed and replaced.
type restartableServer struct {
	*mcptest.Client
	store *mcptest.Store
	token string
}

func newRestartableServer(store *mcptest.Store) *restartableServer {
	m := &restartableServer{store: store, token: store.Token("ann", "editor")}
	m.launch()
	return m
}

func (m *restartableServer) launch() {
	m.Client = serveWorkflowTools(m.store).Connect(m.token, mcpclient.Options{Name: "ann"})
}

func (m *restartableServer) crash() {
	m.Server.Kill()
	m.launch()
}

func TestAKillAtEachStepBoundaryResumesTheRun(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		m, claims := newRestartableServer(store), map[string]string{}
		m.Must("publish_workflow", object{"name": "w", "graph": `{entryStepId: think, steps: [
			{id: think, kind: agent, agentId: work}, ` + countingStep("first", "") + `,
			{id: pause, kind: timer, timer: {duration: PT1S}, fallbackTransitionId: t3},
			` + countingStep("second", "") + `,
			{id: ask, kind: human, human: {principal: {kind: user, ref: ann}}}, ` + countingStep("third", "") + `,
			{id: report, kind: agent, agentId: work}],
			transitions: [{id: t1, source: think, target: first}, {id: t2, source: first, target: pause},
			{id: t3, source: pause, target: second},
			{id: t4, source: second, target: ask}, {id: t5, source: ask, target: third},
			{id: t6, source: third, target: report}]}`})
		// A claim holds each action at its boundary until the server has been killed there.
		for _, step := range []string{"first", "second", "third"} {
			m.Must("submit_command", createDomain("", step+".example"))
			region := object{"node_ids": []string{"domain:" + step + ".example"}, "ttl_seconds": 3600}
			claims[step] = m.Must("claim_region", region).Get("claim_id").Str
		}
		run := m.Must("start_workflow", object{"name": "w"}).Get("correlation_id").Str
		crashOnReaching := func(number int64) {
			waitUntil(t, fmt.Sprint("step ", number), func() bool {
				return m.Must("read_run", runNamed(run)).Get("workflow.total_steps").Int() >= number
			})
			m.crash()
		}
		act := func(number int64, step string) {
			crashOnReaching(number)
			require.Zero(t, countOf(m.Client, step))
			m.Must("release_claim", object{"claim_id": claims[step]})
		}

		crashOnReaching(1)
		task := leaseTask(t, m.Client, "work")
		m.crash()
		completeTask(m.Client, task, "thought")
		act(2, "first")
		m.Expect(conductor.Duplicate, "complete_task", object{"task_id": task.Get("task_id").Str, "result": "thought"})
		crashOnReaching(3)
		act(4, "second")
		crashOnReaching(5)
		m.Must("respond_to_await", object{"await_id": awaitOfRun(m.Client, run).Get("await_id").Str, "approved": true})
		act(6, "third")
		crashOnReaching(7)
		completeTask(m.Client, leaseTask(t, m.Client, "work"), "reported")
		m.crash()

		assert.JSONEq(t, `[["think","done"],["first","done"],["pause","elapsed"],["second","done"],
			["ask","approved"],["third","done"],["report","done"]]`,
			completedSteps(t, m.Client, run).Get("#.[step_id,verdict]").Raw)
		for step := range claims {
			assert.EqualValues(t, 1, countOf(m.Client, step), step)
		}
		store.Run("verify")
	})
}

// With this many actions under way, a kill finds some before their write and some after it.
func TestAKillInsideActionsDoublesNoWrite(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		const visits = 20
		m, runs := newRestartableServer(store), make([]string, 16)
		m.Must("submit_command", createDomain("", "loop.example"))
		claim := m.Must("claim_region", object{"node_ids": []string{"domain:loop.example"}}).Get("claim_id").Str
		m.Must("publish_workflow", object{"name": "w", "graph": fmt.Sprintf(`{entryStepId: loop,
			steps: [%s, {id: end, kind: action, actionId: get_status}],
			transitions: [
			{id: again, source: loop, target: loop, guard: {op: lt, path: ctx.stepAttempts.loop, value: %d}},
			{id: out, source: loop, target: end}]}`,
			countingStep("loop", ", fallbackTransitionId: out"), visits)})
		for i := range runs {
			runs[i] = m.Must("start_workflow", object{"name": "w"}).Get("correlation_id").Str
		}
		m.Must("release_claim", object{"claim_id": claim})
		waitUntil(t, "the loops to be under way", func() bool { return countOf(m.Client, "loop") > 2*visits })
		m.crash()
		for _, run := range runs {
			assert.EqualValues(t, visits+1, completedSteps(t, m.Client, run).Get(`#(verdict=="done")#|#`).Int())
		}
		assert.EqualValues(t, visits*len(runs), countOf(m.Client, "loop"))
	})
}

func TestTwoSimultaneousLastApprovalsResumeTheRunOnce(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		const rounds = 5
		pat := serveWorkflowTools(store).Connect(store.Token("pat", "admin"), mcpclient.Options{Name: "pat"})
		sam := serveWorkflowTools(store).Connect(store.Token("sam", "triage"), mcpclient.Options{Name: "sam"})
		pat.Must("manage_workflows", object{
			"action": "set_role", "name": "reviewers", "holders": []string{"pat", "sam"},
		})
		for quorum, second := range map[string]conductor.Status{"any": conductor.NotFound, "all": conductor.Success} {
			pat.Must("submit_command", createDomain("", quorum+".example"))
			pat.Must("publish_workflow", object{"name": quorum, "graph": fmt.Sprintf(`{entryStepId: ask, steps: [
				{id: ask, kind: human, fallbackTransitionId: late,
					human: {principal: {kind: role, ref: reviewers}, quorum: %s, deadline: P1D}},
				%s, {id: dropped, kind: agent, agentId: work}],
				transitions: [
				{id: go, source: ask, target: %[1]s, guard: {op: eq, path: stepResult.approved, value: true}},
				{id: late, source: ask, target: dropped}]}`,
				quorum, countingStep(quorum, ""))})
			for range rounds {
				run := pat.Must("start_workflow", object{"name": quorum}).Get("correlation_id").Str
				yes := object{"await_id": awaitOfRun(pat, run).Get("await_id").Str, "approved": true}
				approve := func(person *mcptest.Client) <-chan conductor.Status {
					return background(func() conductor.Status {
						reply, err := person.Call(t.Context(), "respond_to_await", yes)
						assert.NoError(t, err)
						return reply.Status
					})
				}
				one, other := approve(pat), approve(sam)
				assert.ElementsMatch(t, []conductor.Status{conductor.Success, second},
					[]conductor.Status{receive(t, one), receive(t, other)})
				assert.Equal(t, []string{"approved", "done"}, texts(completedSteps(t, sam, run).Get("#.verdict")))
			}
			assert.EqualValues(t, rounds, countOf(pat, quorum))
		}
	})
}
