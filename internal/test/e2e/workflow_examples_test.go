package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

func serveWorkflowTools(store *mcptest.Store) *mcptest.Process {
	return store.HTTP("--toolsets", "graph,workflows")
}

func workflowExample(name string) string {
	return filepath.Join(mcptest.Root(), "examples", "workflows", name)
}

func leaseTask(t *testing.T, agent *mcptest.Client, queue string) gjson.Result {
	t.Helper()
	task := agent.Must("next_task", object{"queue": queue, "wait_seconds": hangTimeout.Seconds()}).Get("task")
	require.True(t, task.Exists(), "no task came to %s", queue)
	return task
}

func completeTask(agent *mcptest.Client, task gjson.Result, result any) {
	agent.Must("complete_task", object{"task_id": task.Get("task_id").Str, "result": result})
}

func awaitOfRun(client *mcptest.Client, run string) gjson.Result {
	reply := client.Must("list_awaits", object{"correlation_id": run, "wait_seconds": hangTimeout.Seconds()})
	return reply.Get("awaits.0")
}

// completedSteps waits for a run to complete, and returns its steps.
func completedSteps(t *testing.T, client *mcptest.Client, run string) gjson.Result {
	t.Helper()
	reply := client.Must("read_run", object{
		"correlation_id": run, "until": "ended", "wait_seconds": hangTimeout.Seconds(), "whole": true,
	})
	require.Equal(t, "completed", reply.Get("state").Str, reply.Raw)
	return reply.Get("workflow.steps")
}

func TestTheExampleWorkflowKeepsItsWritesOnYesAndRevertsThemOnNo(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		store.Run("workflow", "role", "reviewers", "reviewer")
		store.Run("workflow", "publish", "review", workflowExample("review.yaml"))
		server := serveWorkflowTools(store)
		client := func(name, role string) *mcptest.Client {
			return server.Connect(store.Token(name, role), mcpclient.Options{Name: name})
		}
		enricher := client("enricher", "enrichment")
		validator := client("validator", "validation")
		reviewer := client("reviewer", "triage")
		review := func(domain, address string, valid, approved bool) []string {
			started := runJSON(t, store, "workflow", "start", "review", "--input", `{"domain": "`+domain+`"}`)
			run := started.Get("correlation_id").Str
			task := leaseTask(t, enricher, "enrichers")
			assert.Contains(t, task.Get("prompt").Str, domain)
			taskRun := task.Get("correlation_id").Str
			enricher.Must("submit_command", createDomain(taskRun, domain))
			enricher.Must("submit_command",
				command("create_node", taskRun, object{"entity_type": "Ip", "properties": object{"address": address}}))
			enricher.Must("submit_command", command("create_edge", taskRun, object{
				"source_id": "domain:" + domain, "target_id": "ip:" + address, "edge_type": "RESOLVES_TO",
			}))
			completeTask(enricher, task, object{
				"node_id": "domain:" + domain, "summary": "It resolves to " + address + ".",
			})

			task = leaseTask(t, validator, "validators")
			assert.Contains(t, task.Get("prompt").Str, address)
			completeTask(validator, task, object{"valid": valid})
			if valid {
				await := awaitOfRun(reviewer, run)
				assert.Contains(t, await.Get("message").Str, address)
				reviewer.Must("respond_to_await", object{"await_id": await.Get("await_id").Str, "approved": approved})
			}
			return texts(completedSteps(t, reviewer, run).Get("#.step_id"))
		}
		assert.Equal(t, []string{"enrich", "validate", "approve", "keep"},
			review("kept.example", "192.0.2.1", true, true))
		assert.Equal(t, []string{"enrich", "validate", "approve", "undo"},
			review("rejected.example", "192.0.2.2", true, false))
		assert.Equal(t, []string{"enrich", "validate", "undo"}, review("wrong.example", "192.0.2.3", false, false))
		assert.JSONEq(t, `[[["domain:kept.example",true],["ip:192.0.2.1"]],1]`,
			runJSON(t, store, "export").Get("[nodes.#.[id,properties.reviewed],edges.#]").Raw)
		store.Run("verify")
	})
}

func TestTheExampleBlueprintPassesWorkThroughBothProcessors(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		store.Run("blueprint", "parameter", "strictness", workflowExample("strictness.json"))
		store.Run("blueprint", "put", "triage", workflowExample("triage.yaml"))
		store.Run("blueprint", "start", "inbox", "--from", "triage", "--set", "strictness=strict")
		store.Run("blueprint", "start", "archive", "--from", "triage")
		server, token := serveWorkflowTools(store), store.Token("agent", "enrichment")
		caller := server.Connect(token, mcpclient.Options{Name: "caller"})
		agent := server.Connect(token, mcpclient.Options{Name: "agent"})

		caller.Must("send_to_flow", object{
			"flow": "inbox", "interface": "report", "message": "Seen at bad.example today.",
		})
		task := leaseTask(t, agent, "reports:default:inbox")
		assert.Equal(t, []string{"extract:inbox", "Seen at bad.example today."}, texts(task.Get("[processor,message]")))
		completeTask(agent, task, []string{"bad.example"})
		task = leaseTask(t, agent, "rate:default:triage")
		assert.Equal(t, []string{"bad.example", "strict"}, texts(task.Get("[message.0,settings.strictness]")))
		completeTask(agent, task, object{"bad.example": "risky"})
		assert.JSONEq(t, `{"bad.example":"risky"}`, leaseTask(t, caller, "ratings:default:triage").Get("message").Raw)

		asked := background(func() mcpclient.Reply {
			reply, err := caller.Call(t.Context(), "send_to_flow", object{
				"flow": "archive", "interface": "rate", "message": []string{"good.example"}, "wait_seconds": 50,
			})
			assert.NoError(t, err)
			return reply
		})
		task = leaseTask(t, agent, "rate:default:triage")
		assert.Equal(t, "normal", task.Get("settings.strictness").Str)
		completeTask(agent, task, object{"good.example": "safe"})
		assert.JSONEq(t, `{"good.example":"safe"}`, receive(t, asked).Get("response").Raw)
	})
}

func TestOmadiasFixturesGetTheVerdictsThatItExpects(t *testing.T) {
	source := os.Getenv("OMADIA_SRC")
	if source == "" {
		t.Skip("set OMADIA_SRC to a checkout of byte5ai/omadia")
	}
	client := mcptest.NewStore(t).Stdio(mcpclient.Options{Name: "designer"}, "--toolsets", "workflows")
	publish := func(status conductor.Status, name string) mcpclient.Reply {
		graph, err := os.ReadFile(filepath.Join(source, "middleware", "packages", "conductor-core",
			"fixtures", name+".json"))
		require.NoError(t, err)
		reply := client.Expect(status, "publish_workflow",
			object{"name": name, "graph": string(graph), "dry_run": true})
		t.Log(name, reply.Get("[status,details.errors.#.[code,nodeIds],warnings.#.code]").Raw)
		return reply
	}
	publish(conductor.Success, "valid-release-signoff")
	for name, code := range map[string]string{
		"invalid-unreachable":          "unreachable_step",
		"invalid-unguarded-cycle":      "unguarded_cycle",
		"invalid-deadline-no-fallback": "deadline_without_fallback",
	} {
		assert.Equal(t, []string{code}, texts(publish(conductor.ValidationError, name).Get("details.errors.#.code")))
	}
}
