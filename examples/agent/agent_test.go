package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// TestMain lets the test binary stand in for the agent's own, which saves a build.
func TestMain(m *testing.M) {
	if os.Getenv("RUN_EXAMPLE_AGENT") != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func runAgent(t *testing.T, token string, args ...string) (string, error) {
	command := exec.Command(os.Args[0], args...)
	command.Env = []string{"RUN_EXAMPLE_AGENT=1", "GRAPH_CONDUCTOR_TOKEN=" + token, "HOME=" + t.TempDir()}
	output, err := command.CombinedOutput()
	return string(output), err
}

func notesIn(store *mcptest.Store) string {
	return gjson.Get(store.Run("export"), `nodes.#(id=="domain:example.com").properties.notes`).Str
}

func TestTheAgentWritesOnceOverStdio(t *testing.T) {
	store := mcptest.NewStore(t)
	args := []string{"-run", "review-1", "-domain", "Example.COM", "-note", "Parked.", "--"}
	args = append(args, store.Command("serve").Args...)
	for _, want := range []string{`create: SUCCESS.*note: SUCCESS`, `create: DUPLICATE.*note: already there`} {
		output, err := runAgent(t, "", args...)
		require.NoError(t, err, output)
		assert.Regexp(t, `(?s)claimed.*`+want+`.*released`, output)
	}
	assert.Equal(t, "Parked.", notesIn(store))
	runs := store.Run("timeline", "--runs", "--json")
	assert.JSONEq(t, `[["review-1","example-agent",2]]`,
		gjson.Get(runs, "runs.#.[correlation_id,agent_id,total_events]").Raw)

	store.Run("revert", "review-1")
	assert.Empty(t, gjson.Get(store.Run("export"), "nodes").Array())
}

func TestTheAgentWritesOverHTTPAndReleasesAfterARefusal(t *testing.T) {
	store := mcptest.NewStore(t)
	server := store.HTTP()
	output, err := runAgent(t, store.Token("scout", "expansion"), "-run", "a", "-note", "Refused.", "-url", server.URL)
	require.Error(t, err)
	assert.Contains(t, output, "PERMISSION_DENIED")

	token := store.Token("dns", "enrichment")
	assert.Empty(t, server.Connect(token, mcpclient.Options{}).Must("get_status", "{}").Get("claims").Array())
	output, err = runAgent(t, token, "-run", "b", "-note", "Parked.", "-url", server.URL)
	require.NoError(t, err, output)
	assert.Equal(t, "Parked.", notesIn(store))
}

func TestTheAgentExplainsItsArguments(t *testing.T) {
	output, err := runAgent(t, "", "-run", "a", "-note", "No server is named.")
	require.Error(t, err)
	assert.Contains(t, output, "usage:")
}

func TestTheAgentRecoversFromAConflictAndALostReply(t *testing.T) {
	store := mcptest.NewStore(t)
	t.Setenv("GRAPH_CONDUCTOR_TOKEN", store.Token("dns", "enrichment"))
	s, err := connect(t.Context(), store.HTTP().URL, nil)
	require.NoError(t, err)
	defer s.Close()

	updates := 0
	unreliableCall := func(ctx context.Context, tool string, arguments object) (reply, error) {
		if arguments["command_type"] != "update_node" {
			return s.call(ctx, tool, arguments)
		}
		if updates++; updates == 1 { // a write under the same claim gets in first
			_, err := s.call(ctx, tool, object{
				"command_type": "update_node", "claim_id": arguments["claim_id"],
				"payload": object{"id": "domain:example.com", "properties": object{"notes": "Theirs."}},
			})
			require.NoError(t, err)
		}
		r, err := s.call(ctx, tool, arguments)
		if updates == 2 {
			return reply{}, errors.New("the reply was lost")
		}
		return r, err
	}
	var output strings.Builder
	addNote := task{run: "a", domain: "example.com", note: "Mine.", call: unreliableCall, out: &output}
	require.NoError(t, addNote.do(t.Context()))
	assert.Regexp(t, `note: VERSION_CONFLICT\nnote: DUPLICATE`, output.String())
	assert.Equal(t, "Theirs.\nMine.", notesIn(store))
}
