package skills_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/skills"
)

func skillText(t *testing.T) string {
	text, err := skills.Files.ReadFile("graph-conductor/SKILL.md")
	require.NoError(t, err)
	return string(text)
}

func TestFrontmatterIsValid(t *testing.T) {
	parts := strings.SplitN(skillText(t), "---\n", 3)
	require.Len(t, parts, 3)
	require.Empty(t, parts[0])
	var fields map[string]string
	require.NoError(t, yaml.Unmarshal([]byte(parts[1]), &fields))
	assert.Equal(t, "graph-conductor", fields["name"])
	assert.Regexp(t, `^[^<>]+$`, fields["description"])
	assert.LessOrEqual(t, len(fields["description"]), 1024)
}

var (
	jsonBlock   = regexp.MustCompile("(?s)```json\n(.*?)```")
	placeholder = regexp.MustCompile(`<([a-z0-9_.]+)>`)
)

// examplePlayer makes the calls that a guide shows, in order. It fills each placeholder from the latest reply that
// has it.
type examplePlayer struct {
	*testing.T
	agent   *mcptest.Client
	calls   [][]string
	replies []mcpclient.Reply
	// last holds the arguments last sent.
	last string
}

func (s *examplePlayer) next(tool string) mcpclient.Reply {
	s.Helper()
	require.Less(s, len(s.replies), len(s.calls), "the skill shows no further call")
	call := s.calls[len(s.replies)][1]
	require.True(s, gjson.Valid(call), call)
	require.Equal(s, tool, gjson.Get(call, "tool").Str)
	s.last = placeholder.ReplaceAllStringFunc(gjson.Get(call, "arguments").Raw, func(blank string) string {
		for i := len(s.replies) - 1; i >= 0; i-- {
			if value := s.replies[i].Get(strings.Trim(blank, "<>")); value.Exists() {
				return strings.Trim(value.Raw, `"`)
			}
		}
		require.FailNow(s, "no earlier reply has "+blank)
		return ""
	})
	reply := s.agent.Must(tool, s.last)
	s.replies = append(s.replies, reply)
	return reply
}

func TestTheCallsThatItShowsWork(t *testing.T) {
	store := mcptest.NewStore(t)
	s := &examplePlayer{
		T: t, agent: store.Stdio(mcpclient.Options{Name: "reader"}, "--role", "editor"),
		calls: jsonBlock.FindAllStringSubmatch(skillText(t), -1),
	}
	other := store.Stdio(mcpclient.Options{Name: "other", Legacy: true})
	properties := func() string {
		return other.Must("read_node_with_version", `{"node_id": "domain:example.com"}`).Get("node.properties").Raw
	}
	const intrusion = `{"command_type": "update_node",
		"payload": {"id": "domain:example.com", "properties": {"seen": true}}}`

	assert.JSONEq(t, `{"domain:example.com": 0}`, s.next("claim_region").Get("versions").Raw)
	assert.JSONEq(t, `["created", "created", "created"]`, s.next("submit_command").Get("changes.#.op").Raw)
	s.agent.Expect(conductor.Duplicate, "submit_command", s.last)
	other.Expect(conductor.RegionBusy, "submit_command", intrusion)
	assert.EqualValues(t, 1, s.next("read_node_with_version").Get("node.version").Int())
	assert.EqualValues(t, 2, s.next("submit_command").Get("changes.0.version").Int())
	assert.Equal(t, "released", s.next("release_claim").Get("state").Str)

	noise := s.next("submit_command").Get("event_id").Raw
	other.Must("submit_command", intrusion)
	assert.JSONEq(t, "["+noise+"]", s.next("read_timeline").Get("events.#.event_id").Raw)
	assert.Equal(t, "[]", s.next("revert_run").Get("conflicts").Raw)
	const withNoise = `{"domain": "example.com", "verdict": "benign", "seen": true, "tags": ["phishing"], "reports": 1}`
	assert.JSONEq(t, withNoise, properties(), "a preview changes nothing")
	revert := s.next("revert_run").Get("event_id").Str
	assert.JSONEq(t, `{"domain": "example.com", "verdict": "benign", "seen": true}`, properties())
	s.agent.Must("revert_event", map[string]string{"event_id": revert})
	assert.JSONEq(t, withNoise, properties())
	assert.Len(t, s.calls, len(s.replies), "the skill shows a call that was not run")

	served, err := other.ReadResource(t.Context(),
		mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: "skill://graph-conductor/SKILL.md"}})
	require.NoError(t, err)
	assert.Equal(t, skillText(t), served.Contents[0].(mcp.TextResourceContents).Text)
}
