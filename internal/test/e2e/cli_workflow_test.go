package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

const admissionGraph = `
entryStepId: ask
parameters: {tld: {type: string, default: example}, tags: {type: tags, default: []}}
steps:
  - id: ask
    kind: human
    human: {principal: {kind: role, ref: board}, message: "Add {{ctx.name}}.{tld} {tags}?", quorum: all, deadline: P1D}
    fallbackTransitionId: refused
  - id: add
    kind: action
    actionId: submit_command
    input: {command_type: create_node, payload: {entity_type: Domain, properties: {domain: "{{ctx.name}}.{tld}"}}}
  - {id: tell, kind: agent, agentId: notifiers}
transitions:
  - {id: agreed, source: ask, target: add, guard: {op: eq, path: stepResult.approved, value: true}}
  - {id: refused, source: ask, target: tell}
`

// commandLine runs commands that are written as one line, in which FILE stands for a file with the given text.
type commandLine struct {
	t     *testing.T
	store *mcptest.Store
}

func (c commandLine) args(line string, file ...string) []string {
	args := strings.Fields(line)
	for i, arg := range args {
		if arg == "FILE" {
			args[i] = writeFile(c.t, "definition.yaml", file[0])
		}
	}
	return args
}

// expectOutput runs a command whose output must match the pattern.
func (c commandLine) expectOutput(pattern, line string, file ...string) {
	c.t.Helper()
	assert.Regexp(c.t, pattern, c.store.Run(c.args(line, file...)...), line)
}

// jsonField runs a command with --json, and returns the value at a path in its output.
func (c commandLine) jsonField(path, line string, file ...string) string {
	c.t.Helper()
	return runJSON(c.t, c.store, c.args(line, file...)...).Get(path).String()
}

// expectError runs a command that must fail with an error that contains cause.
func (c commandLine) expectError(cause, line string, file ...string) {
	c.t.Helper()
	assert.Contains(c.t, runFailing(c.t, c.store, c.args(line, file...)...), cause, line)
}

func TestWorkflowCommandPublishesAndWalks(t *testing.T) {
	t.Parallel()
	c := commandLine{t, mcptest.NewStore(t)}
	c.expectOutput("^No workflows.\n$", "workflow list")
	c.expectOutput("is defined", "blueprint parameter tags FILE", "type: array")
	broken := strings.NewReplacer(
		"target: add", "target: ad",
		"    fallbackTransitionId: refused\n", "",
	).Replace(admissionGraph)
	stdout, stderr, err := c.store.Try(c.args("workflow publish admit FILE", broken)...)
	require.Error(t, err)
	for _, finding := range []string{
		`error +transition_unknown_target +agreed `,
		`error +deadline_without_fallback +ask `,
		`warning +unknown_role_ref +ask `,
	} {
		assert.Regexp(t, "(?m)^"+finding, stdout)
	}
	assert.Contains(t, stderr, "nothing was stored")
	stdout, _, _ = c.store.Try(c.args("workflow publish admit FILE --strict --json", admissionGraph)...)
	assert.Contains(t, stdout, `"errors":[{"code":"unknown_role_ref"`)

	c.expectOutput(`^warning .*\nadmit is valid, and would be version 1`, "workflow publish admit FILE --dry-run",
		admissionGraph)
	c.expectOutput(`as version 1. Its actions have the rights of ann \(editor\)`,
		"workflow publish admit FILE --agent ann --role editor", admissionGraph)
	c.expectOutput(`unchanged at version 1`, "workflow publish admit FILE --agent ann --role editor", admissionGraph)
	assert.Equal(t, "2", c.jsonField("version", "workflow publish admit FILE", admissionGraph))
	c.expectOutput(`(?s)Version +1 of 2\nActs as +ann \(editor\).*\n`+
		`ask +human +role board +refused\n.*\nagreed +ask +add +\{"op":"eq"`, "workflow show admit --at-version 1")
	assert.Equal(t, "ask", c.jsonField("graph.entryStepId", "workflow show admit"))

	c.expectOutput(`(?s)\nask .*Add a.org \["x"\]\?\nadd .*not used: tell.\nOutcome: completed`,
		`workflow start admit --dry-run --input {"name":"a"} --set tld=org --set tags=["x"] `+
			`--answers {"ask":true,"tell":{}}`)
	assert.Equal(t, `["ask","tell"]`, c.jsonField("path.#.step_id", "workflow start admit --dry-run"))
	assert.Equal(t, "[]", c.jsonField("runs", "runs"))
	c.expectOutput("is disabled", "workflow disable admit")
	c.expectOutput(`\nadmit +2 +disabled +ann`, "workflow list")
	c.expectError("admit is disabled", "workflow start admit")
	assert.Equal(t, "enable", c.jsonField("action", "workflow enable admit"))
	c.expectOutput("is declared", "workflow event seen")
	c.expectOutput(`\nsubmit_command +tool`, "workflow operations")
	assert.Equal(t, "object", c.jsonField("operations.0.input_schema.type", "workflow operations revert_run"))

	for line, cause := range map[string]string{
		"workflow show admti":                         "The nearest is admit",
		"workflow publish x missing.yaml":             "missing.yaml",
		"workflow publish x FILE":                     "must be an object",
		"workflow start admit --input {":              "not a JSON object",
		"workflow start admit --set tld":              "name=value",
		"workflow start admit --set tlt=x":            "tlt",
		`workflow start admit --answers {"ask":true}`: "must be true with answers",
		"workflow role board ann --role editor":       "editor",
		"workflow role board ann --vacate":            "no holders",
		"workflow approve awt_none":                   "no such await",
		"workflow enable":                             "Usage:",
	} {
		c.expectError(cause, line, "- a list")
	}
	c.expectError("emitters", "workflow event seen FILE", "senders: [a]")
}

func TestWorkflowCommandAnswersAndSaysWhatNeedsAServer(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		c := commandLine{t, store}
		c.expectOutput("is defined", "blueprint parameter tags FILE", "type: array")
		c.expectOutput("held by ann, bob", "workflow role board ann bob")
		c.expectOutput(`\nboard +ann, bob`, "workflow role board")
		c.expectOutput("^Published", "workflow publish admit FILE --strict", admissionGraph)
		run := c.jsonField("correlation_id", `workflow start admit --input {"name":"a"}`)
		c.expectOutput(`is waiting. Step ask waits for an answer to awt_`,
			`workflow start admit --input {"name":"b\u001b"}`)
		c.expectOutput(`all of ann, bob .*Add a.example \[\]\?\n.*Add b\\x1b.example`, "workflow awaits")
		c.expectOutput("^No open awaits", "workflow awaits --mine --agent eve")

		await := c.jsonField("awaits.0.await_id", "workflow awaits")
		c.expectError("does not hold the role", "workflow approve --agent eve "+await)
		c.expectOutput("still waits for bob", "workflow approve --agent ann "+await)
		c.expectOutput("is approved.\n.*Step add .action. needs a running server",
			"workflow approve --agent bob --note fine "+await)
		c.expectOutput("is rejected.\n.*queue notifiers, for an agent on a running server",
			"workflow reject --agent bob "+c.jsonField("awaits.0.await_id", "workflow awaits"))
		c.expectOutput(`(?s)Workflow +admit, version 1\nNow +Step add .*\n`+
			`1 +ask +human .* approved +ann, bob +add by agreed .*\n2 +add +action`, "runs show "+run)
		assert.Empty(t, exportedNodes(t, store))

		server := store.Stdio(mcpclient.Options{}, "--toolsets", "workflows")
		ended := server.Must("read_run", object{"correlation_id": run, "until": "ended", "wait_seconds": 50})
		assert.Equal(t, "completed", ended.Get("state").Str)
		assert.Equal(t, []string{"domain:a.example"}, exportedNodes(t, store))
		assert.Equal(t, `[["approved","done"],"fine"]`,
			c.jsonField("workflow.[steps.#.verdict,context.steps.ask.note]", "runs show "+run))
		c.expectOutput("held by nobody", "workflow role board --vacate")
		assert.Equal(t, "tell", c.jsonField("step_id", "workflow start admit"))
	})
}

const digestBlueprint = `
description: A summary of each page
parameters: {words: words}
class:
  "summarise:{class}": {request: "ask:{class}", response: "answer:{class}"}
flow:
  "split:{id}": {input: "pages:{id}", output: "ask:{class}", settings: {words: "{words}"}}
interfaces: {load: "pages:{id}"}
`

func TestBlueprintCommandStartsAndStopsFlows(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		c := commandLine{t, store}
		c.expectOutput("^No flows.\n$", "blueprint flows")
		c.expectOutput("words is defined", "blueprint parameter words FILE",
			"{type: integer, minimum: 1, default: 100}")
		c.expectOutput("digest is stored", "blueprint put digest FILE", digestBlueprint)
		c.expectOutput(`\ndigest .*A summary of each page`, "blueprint list")
		c.expectOutput(`(?s)news is started.*running server.*\nsplit:news +pages:news +ask:digest +\{"words":7\}`,
			"blueprint start news --from digest --set words=7")
		c.expectOutput("running already", "blueprint start news --from digest --set words=7")
		assert.Equal(t, "100", c.jsonField("flow.parameters.words", "blueprint start mail --from digest"))
		sender := store.Stdio(mcpclient.Options{}, "--toolsets", "workflows")
		sender.Must("send_to_flow", object{"flow": "news", "interface": "load", "message": "page"})
		c.expectOutput(`\nmail +digest .* load\nnews `, "blueprint flows")
		c.expectOutput(`\npages:news +1\n`, "blueprint flows news")
		for line, cause := range map[string]string{
			"blueprint start news --from digest":            "other parameters",
			"blueprint start x --from digest --set words=0": "words",
			"blueprint start x":                             `"from" not set`,
			"blueprint put x FILE":                          "flwo",
			"blueprint stop new":                            "The nearest is news",
		} {
			c.expectError(cause, line, "flwo: {}")
		}
		c.expectOutput(`removed: 2, kept for other flows: 2, tasks dropped: 1`, "blueprint stop news")
		assert.Equal(t, "4", c.jsonField("removed_queues.#", "blueprint stop mail"))
	})
}

func TestTheDocsWorkflowAndBlueprintWork(t *testing.T) {
	t.Parallel()
	example := func(page string) string {
		text, err := os.ReadFile(filepath.Join(mcptest.Root(), "docs", page))
		require.NoError(t, err)
		return regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(string(text))[1]
	}
	c := commandLine{t, mcptest.NewStore(t)}
	c.expectOutput("held by ann", "workflow role reviewers ann")
	c.expectOutput("^Published", "workflow publish review FILE --role editor", example("workflow-format.md"))
	assert.Equal(t, `["enrich","approve","undo"]`,
		c.jsonField("path.#.step_id", `workflow start review --dry-run --answers {"approve":{"approved":false}}`))

	c.expectOutput("is stored", "blueprint put digest FILE", example("workflows.md"))
	c.expectOutput("is started", "blueprint start news --from digest --set words=50")
	agent := c.store.Stdio(mcpclient.Options{}, "--toolsets", "workflows")
	agent.Must("send_to_flow", object{"flow": "news", "interface": "summarise", "message": object{"text": "a page"}})
	assert.Equal(t, "Summarise it in 50 words.",
		agent.Must("next_task", object{"queue": "ask:digest"}).Get("task.prompt").Str)
}
