package skills_test

import (
	"path"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/skills"
)

const runsGuideURI = "skill://graph-conductor/references/runs.md"

// newExamplePlayer returns a player for a guide. It first checks that the guide is served and that SKILL.md links to
// it.
func newExamplePlayer(t *testing.T, agent *mcptest.Client, uri string) *examplePlayer {
	text, err := skills.Files.ReadFile(strings.TrimPrefix(uri, "skill://"))
	require.NoError(t, err)
	served, err := agent.ReadResource(t.Context(), mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: uri}})
	require.NoError(t, err)
	assert.Equal(t, string(text), served.Contents[0].(mcp.TextResourceContents).Text)
	assert.Contains(t, skillText(t), "](references/"+path.Base(uri)+")")
	return &examplePlayer{T: t, agent: agent, calls: jsonBlock.FindAllStringSubmatch(string(text), -1)}
}

func TestTheCallsThatTheRunsGuideShowsWork(t *testing.T) {
	agent := mcptest.NewStore(t).Stdio(mcpclient.Options{Name: "lead"},
		"--toolsets", "graph,runs", "--max-concurrent-runs", "1")
	s := newExamplePlayer(t, agent, runsGuideURI)
	agent.Must("start_run", `{"name": "in the way", "correlation_id": "earlier"}`)

	assert.Equal(t, "queued", s.next("start_run").Get("state").Str)
	agent.Expect(conductor.Duplicate, "start_run", s.last)
	agent.Must("finish_run", `{"correlation_id": "earlier"}`)
	assert.Equal(t, "running", s.next("read_run").Get("state").Str)
	assert.Equal(t, "running", s.next("start_run").Get("state").Str)
	assert.Equal(t, "queued", s.next("start_run").Get("state").Str)
	s.next("submit_command")
	assert.Equal(t, "completed", s.next("finish_run").Get("state").Str)
	assert.JSONEq(t, `[{"addresses": 1}, ["running"]]`, s.next("read_run").Get("[output,dependents.#.state]").Raw)

	assert.JSONEq(t, `["ip:192.0.2.10"]`, s.next("revert_run").Get("changes.#.id").Raw)
	assert.JSONEq(t, `[["survey-1", "survey-1/report"], ["deleted"]]`,
		s.next("abort_run").Get("[aborted,revert.changes.#.op]").Raw)
	assert.Equal(t, "[]", s.next("list_runs").Get("runs").Raw)
	assert.Len(t, s.calls, len(s.replies), "the guide shows a call that was not run")
}

func TestTheInstructionsNameWhatIsServedAndAreNotCut(t *testing.T) {
	instructions := func(toolsets string) string {
		client := mcptest.NewStore(t).Stdio(mcpclient.Options{Legacy: true}, "--toolsets", toolsets)
		hello, err := client.Initialize(t.Context(), mcp.InitializeRequest{})
		require.NoError(t, err)
		return hello.Instructions
	}
	all := instructions("graph,memory,workflows")
	assert.Contains(t, all, runsGuideURI)
	assert.Contains(t, all, workflowsGuideURI)
	assert.LessOrEqual(t, utf8.RuneCountInString(all), 2048)
	assert.NotContains(t, instructions("graph"), "start_run")
	assert.NotContains(t, instructions("runs"), "claim_region")
	assert.NotContains(t, instructions("graph,runs"), "next_task")
}
