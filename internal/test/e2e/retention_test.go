package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func TestCompactCommand(t *testing.T) { onEveryStore(t, compactCommand) }

func compactCommand(t *testing.T, store *mcptest.Store) {
	writeSampleEvents(store)
	for args, want := range map[string]string{
		"compact": `--before`, "compact --before soon": `"soon"`, "compact --before 20260131": `past the latest seq, 4`,
		"compact --before 0":               `seq from 1`,
		"compact --before 2 --role editor": `may not`,
		"workspace set --retain -1d":       `such as 90d`,
	} {
		assert.Regexp(t, want, runFailing(t, store, strings.Fields(args)...), args)
	}
	fourth := runJSON(t, store, "timeline").Get("events.0.timestamp").Str
	for before, want := range map[string]int64{"1.5d": 0, "2001-01-31": 0, "3": 2, fourth: 3, "5": 4} {
		assert.Equal(t, want, runJSON(t, store, "compact", "--dry-run", "--before", before).Get("events").Int(), before)
	}
	assert.Contains(t, store.Run("compact", "--before", "4"), "Compacted 3 more events of default, up to seq 3")

	assert.Regexp(t, `review .*\)\n(evt_.* scan .* \[compacted\]\n){3}$`, store.Run("timeline"))
	request := mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: timelineURI}}
	read, err := store.Stdio(mcpclient.Options{}).ReadResource(t.Context(), request)
	require.NoError(t, err)
	assert.Equal(t, 3, strings.Count(read.Contents[0].(mcp.TextResourceContents).Text, "COMPACTED"))
	assert.Contains(t, runFailing(t, store, "revert", "scan"), "up to seq 3 are compacted")
	assert.Contains(t, runFailing(t, store, "export", "--at-seq", "2"), "up to seq 3 are compacted")
	store.Run("revert", "review")
	store.Run("verify")

	assert.EqualValues(t, 90*24*3600,
		runJSON(t, store, "workspace", "set", "--retain", "90d").Get("settings.retain_seconds").Int())
	assert.Contains(t, store.Run("workspace", "set", "--retain", "0"), "for ever")
}

func TestPurgeCommand(t *testing.T) { onEveryStore(t, purgeCommand) }

func purgeCommand(t *testing.T, store *mcptest.Store) {
	server := store.HTTP("--no-auth")
	client := server.Connect("", mcpclient.Options{})
	client.Must("submit_command", createDomain("", "old.example"))
	stream := connect(t, server, current, "").watchTimeline()
	assert.Contains(t, runFailing(t, store, "workspace", "purge", "default"), "--yes")
	const mistyped = "defualt" //nolint:misspell // on purpose
	assert.Contains(t, runFailing(t, store, "workspace", "purge", mistyped, "--yes"), "no workspace")
	assert.Contains(t, runFailing(t, store, "workspace", "purge", "*", "--yes"), "one workspace")

	assert.Equal(t, "Purged default: 1 nodes, 0 edges and 1 events.\n",
		store.Run("workspace", "purge", "default", "--yes"))
	assert.Equal(t, "notifications/resources/updated", receive(t, stream))
	assert.Equal(t, "No workspaces.\n", store.Run("workspace", "list"))
	assert.EqualValues(t, 1, client.Must("submit_command", createDomain("", "new.example")).Get("seq").Int())
	assert.Equal(t, "notifications/resources/updated", receive(t, stream))
	assert.Equal(t, []string{"domain:new.example"}, exportedNodes(t, store))
}

func TestCopyCommand(t *testing.T) {
	t.Parallel()
	embedded, address := mcptest.NewStore(t), testservers.Postgres(t)
	missing := mcptest.StoreAt(t, "--data", filepath.Join(t.TempDir(), "mistyped"))
	assert.Contains(t, runFailing(t, missing, "copy", "--postgres", address), "no store")
	assert.Contains(t, runFailing(t, missing, "compact", "--before", "1"), "no store")
	assert.Contains(t, runFailing(t, embedded, "copy", "--postgres", address), "nothing to copy")
	assert.Contains(t, runFailing(t, embedded, "copy"), "--postgres")
	writeSampleEvents(embedded)
	token := embedded.Token("dns", "editor")

	assert.Regexp(t, `(?s)default +4 +2 +1 +ok.*Copied, with 1 agents`, embedded.Run("copy", "--postgres", address))
	assert.Contains(t, runFailing(t, embedded, "copy", "--postgres", address), "not empty")
	shared := mcptest.StoreAt(t, "--postgres", address)
	assert.Equal(t, embedded.Run("timeline", "--json"), shared.Run("timeline", "--json"))
	assert.Equal(t, embedded.Run("export"), shared.Run("export"))
	shared.HTTP().Connect(token, mcpclient.Options{}).Must("revert_run", object{"correlation_id": "review"})
}
