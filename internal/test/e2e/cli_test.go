package e2e

import (
	"bufio"
	"os"
	"strings"
	"testing"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/version"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// writeSampleEvents writes four events: three by scout in the run "scan", then one by analyst in "review".
func writeSampleEvents(store *mcptest.Store) {
	scout := store.Stdio(mcpclient.Options{Name: "scout"})
	scout.Must("submit_command", createDomain("scan", "b.example"))
	scout.Must("submit_command", createDomain("scan", "a.example"))
	scout.Must("submit_command", command("create_edge", "scan", object{
		"source_id": "domain:a.example", "target_id": "domain:b.example", "edge_type": "LINKS_TO",
	}))
	analyst := store.Stdio(mcpclient.Options{Name: "analyst"})
	analyst.Must("submit_command", updateDomain("review", "a.example", object{"verdict": "benign"}))
}

func TestVersionCommand(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	assert.Equal(t, "graph-conductor "+version.Number+"\n", store.Run("version"))
	assert.Equal(t, version.Number, runJSON(t, store, "version").Get("version").Str)
}

func TestAgentCommands(t *testing.T) { onEveryStore(t, agentCommands) }

func agentCommands(t *testing.T, store *mcptest.Store) {
	assert.Equal(t, "No agents.\n", store.Run("agent", "list"))
	assert.JSONEq(t, `{"agents":[]}`, runJSON(t, store, "agent", "list").Raw)
	token := store.Run("agent", "add", "dns", "--role", "enrichment",
		"--workspace", "a,b", "--types", "Domain, Ip", "--owner", "blue-team")
	require.Regexp(t, `^gc_\w+\n$`, token, "stdout is the token alone, for $(...)")
	dns := store.HTTP().Connect(strings.TrimSpace(token), mcpclient.Options{})
	dns.Must("submit_command", createDomain("", "a.example"))
	assert.Regexp(t, `dns +enrichment +a,b +Domain,Ip +blue-team +active`, store.Run("agent", "list"))
	assert.Contains(t, runFailing(t, store, "agent", "add", "dns", "--role", "editor"), "already exists")

	assert.Equal(t, "Revoked dns.\n", store.Run("agent", "revoke", "dns"))
	assert.Regexp(t, `dns .* revoked`, store.Run("agent", "list"))
	store.Token("whois", "triage")
	assert.True(t, runJSON(t, store, "agent", "revoke", "whois").Get("revoked").Bool())
	assert.Equal(t, []string{"dns", "whois"}, texts(runJSON(t, store, "agent", "list").Get("agents.#.name")))
}

func TestTimelineCommand(t *testing.T) { onEveryStore(t, timelineCommand) }

func timelineCommand(t *testing.T, store *mcptest.Store) {
	assert.Equal(t, "No events.\n", store.Run("timeline"))
	writeSampleEvents(store)
	assert.Regexp(t, `^EVENT .*\nevt_\S+ .* analyst +review .*a\.example.*\n(evt_\S+ .* scout +scan .*\n){3}$`,
		store.Run("timeline"))
	assert.Regexp(t, `scan +scout .* 3 +3 +0 of 3`, store.Run("timeline", "--runs"))
	all, page := runJSON(t, store, "timeline"), runJSON(t, store, "timeline", "--limit", "3")
	for flags, want := range map[string]string{
		"--run scan": "[3,2,1]", "--by analyst": "[4]", "--node domain:a.example": "[4,2]",
		"--after-seq 0": "[1,2,3,4]", "--workspace other": "[]",
		"--cursor " + page.Get("next_cursor").Str:      "[1]",
		"--since " + all.Get("events.0.timestamp").Str: "[4]",
		"--until " + all.Get("events.3.timestamp").Str: "[1]",
	} {
		assert.Equal(t, want, runJSON(t, store, strings.Fields("timeline "+flags)...).Get("events.#.seq").Raw, flags)
	}
	assert.Regexp(t, `updated +domain:a.example .*benign`,
		store.Run("timeline", "--event", all.Get("events.0.event_id").Str))
	_, more, err := store.Try("timeline", "--limit", "3")
	require.NoError(t, err)
	assert.Contains(t, more, "--cursor "+page.Get("next_cursor").Str)
}

func TestTimelineFollows(t *testing.T) { onEveryStore(t, timelineFollows) }

func timelineFollows(t *testing.T, store *mcptest.Store) {
	writer := store.Stdio(mcpclient.Options{Name: "scout"})
	writer.Must("submit_command", createDomain("old", "old.example"))
	text, nextText := follow(t, store)
	objects, nextObject := follow(t, store, "--json", "--after-seq", "0", "--run", "new")
	for _, name := range []string{"a.example", "b.example"} {
		event := writer.Must("submit_command", createDomain("new", name)).Get("event_id").Str
		assert.Regexp(t, "^"+event+" .* scout +new .*"+name, nextText())
		assert.Equal(t, event, gjson.Get(nextObject(), "event_id").Str)
	}
	for _, process := range []*mcptest.Process{text, objects} {
		require.NoError(t, process.Process.Signal(os.Interrupt))
		assert.NoError(t, receive(t, background(process.Wait)))
	}
}

// follow starts 'timeline --follow', and returns a function that reads the next line of its output.
func follow(t *testing.T, store *mcptest.Store, flags ...string) (process *mcptest.Process, nextLine func() string) {
	process, output := store.Start(append([]string{"timeline", "--follow"}, flags...)...)
	waitUntil(t, "it to follow", func() bool { return strings.Contains(process.Log(), "Following") })
	lines := bufio.NewScanner(output)
	return process, func() string {
		require.True(t, receive(t, background(lines.Scan)))
		return lines.Text()
	}
}

func TestRevertCommand(t *testing.T) { onEveryStore(t, revertCommand) }

func revertCommand(t *testing.T, store *mcptest.Store) {
	writeSampleEvents(store)
	before := store.Run("export")
	stdout, stderr, err := store.Try("revert", "scan")
	require.Error(t, err)
	assert.Regexp(t, `conflict +domain:a.example .* by analyst in evt_`, stdout)
	assert.Contains(t, stderr, "--on-conflict keep")
	stdout, _, err = store.Try("revert", "scan", "--json")
	require.Error(t, err)
	assert.JSONEq(t, `["REVERT_CONFLICT","analyst"]`, gjson.Get(stdout, "[status,conflicts.0.agent_id]").Raw)
	assert.Regexp(t, `(?s)deleted +node +domain:b.example.*Dry run`,
		store.Run("revert", "scan", "--on-conflict", "keep", "--dry-run"))
	assert.Contains(t, runFailing(t, store, "revert", "scan", "--role", "enrichment", "--agent", "stranger"), "may not")
	require.Equal(t, before, store.Run("export"))

	assert.Regexp(t, `Committed as evt_\S+ \(changes: 2, conflicts: 1\)`,
		store.Run("revert", "scan", "--on-conflict", "keep", "--note", "too noisy"))
	assert.Equal(t, []string{"domain:a.example"}, exportedNodes(t, store))
	assert.Regexp(t, `(?s)too noisy.*undone by evt_`, store.Run("timeline"))

	redo := runJSON(t, store, "revert", runJSON(t, store, "timeline").Get("events.0.event_id").Str)
	assert.JSONEq(t, `["SUCCESS",2]`, redo.Get("[status,total_changes]").Raw)
	store.Run("revert", "scan", "--on-conflict", "force")
	assert.Empty(t, exportedNodes(t, store))
	assert.Contains(t, runFailing(t, store, "revert", "scan"), "already")
}

// makeDeadLetter has a client without the right to delete try to delete a node, and returns the dead letter's id.
func makeDeadLetter(client *mcptest.Client, id string) string {
	client.Expect(conductor.PermissionDenied, "submit_command", command("delete_node", "", object{"id": id}))
	return client.Must("dlq_list", nil).Get("entries.0.command_id").Str
}

func TestDeadLetterCommands(t *testing.T) { onEveryStore(t, deadLetterCommands) }

func deadLetterCommands(t *testing.T, store *mcptest.Store) {
	assert.Equal(t, "No dead letters.\n", store.Run("dlq"))
	writeSampleEvents(store)
	dns := store.Stdio(mcpclient.Options{Name: "dns"}, "--role", "enrichment")
	approved := makeDeadLetter(dns, "domain:a.example")
	dropped := makeDeadLetter(dns, "domain:b.example")
	droppedToo := makeDeadLetter(dns, "domain:c.example")
	assert.Regexp(t, approved+` .* dns +PERMISSION_DENIED`, store.Run("dlq"))
	assert.Equal(t, []string{droppedToo, dropped, approved},
		texts(runJSON(t, store, "dlq", "list").Get("entries.#.command_id")))
	assert.Equal(t, "domain:a.example", gjson.Get(store.Run("dlq", "show", approved), "command.payload.id").Str)

	assert.Contains(t,
		runFailing(t, store, "dlq", "retry", approved, "--role", "enrichment", "--agent", "dns"), "may not")
	assert.Regexp(t, `(?s)deleted +node +domain:a.example.*Committed`, store.Run("dlq", "retry", approved))
	assert.Contains(t, store.Run("dlq", "approve", approved), "Already applied")
	assert.Equal(t, "DUPLICATE", runJSON(t, store, "dlq", "retry", approved).Get("status").Str)
	assert.Equal(t, "Dismissed "+dropped+".\n", store.Run("dlq", "dismiss", dropped))
	assert.Equal(t, "cancelled", runJSON(t, store, "dlq", "dismiss", droppedToo).Get("state").Str)
	assert.Equal(t, "[]", runJSON(t, store, "dlq").Get("entries").Raw)
	assert.Equal(t, []string{"domain:b.example"}, exportedNodes(t, store))
}

func TestWorkspaceCommands(t *testing.T) { onEveryStore(t, workspaceCommands) }

func workspaceCommands(t *testing.T, store *mcptest.Store) {
	assert.Equal(t, "No workspaces.\n", store.Run("workspace", "list"))
	writeSampleEvents(store)
	running := store.Stdio(mcpclient.Options{}, "--workspace", "case-7")
	running.Must("submit_command", createDomain("", "a.example"))
	overwrite := updateDomain("", "a.example", object{"domain": "a.example", "verdict": "bad"})
	running.Must("submit_command", updateDomain("", "a.example", object{"verdict": "good"}))

	assert.Regexp(t, `case-7 .* true +24h`,
		store.Run("workspace", "set", "--workspace", "case-7", "--require-versions"))
	running.Expect(conductor.VersionRequired, "submit_command", overwrite)
	set := runJSON(t, store, "workspace", "set", "--workspace", "case-7", "--idempotency-ttl", "1h")
	assert.JSONEq(t, `{"require_versions":true,"idempotency_ttl_seconds":3600}`, set.Get("settings").Raw)
	assert.Regexp(t, `case-7 +2 +1 +0 .*\ndefault +4 +2 +1 +0 +0 +false`, store.Run("workspace", "list"))
	assert.Equal(t, []string{"case-7", "default"},
		texts(runJSON(t, store, "workspace", "list").Get("workspaces.#.workspace")))
	store.Run("workspace", "set", "--workspace", "case-7", "--require-versions=false")
	running.Must("submit_command", overwrite)
}

func TestExportCommand(t *testing.T) { onEveryStore(t, exportCommand) }

func exportCommand(t *testing.T, store *mcptest.Store) {
	const empty = `{"nodes":[],"edges":[]}`
	assert.JSONEq(t, empty, store.Run("export"))
	writeSampleEvents(store)
	atFour := store.Run("export", "--format", "json")
	client := store.Stdio(mcpclient.Options{})
	for _, id := range []string{"é", "a", "Z", "_", "a-b", "aa"} {
		client.Must("submit_command", command("create_node", "", object{
			"id": id, "entity_type": "Device", "properties": object{"device_id": id},
		}))
		client.Must("submit_command", command("create_edge", "", object{
			"id": "to " + id, "edge_type": "USES", "source_id": "domain:b.example", "target_id": id,
		}))
	}
	client.Must("submit_command", command("delete_node", "", object{"id": "domain:a.example"}))

	assert.Equal(t, []string{"Z", "_", "a", "a-b", "aa", "domain:b.example", "é"}, exportedNodes(t, store))
	assert.Equal(t, []string{"to Z", "to _", "to a", "to a-b", "to aa", "to é"},
		texts(runJSON(t, store, "export").Get("edges.#.id")))
	assert.Equal(t, atFour, store.Run("export", "--at-seq", "4"))
	assert.Equal(t, []string{"domain:b.example"}, exportedNodes(t, store, "--at-seq", "1"))
	assert.JSONEq(t, empty, store.Run("export", "--at-seq", "0"))
	assert.JSONEq(t, empty, store.Run("export", "--workspace", "other"))
	assert.Regexp(t, `default +17 +7 +6 +ok`, store.Run("verify"))
}

func TestGraphTextCannotDriveTheTerminal(t *testing.T) { onEveryStore(t, graphTextIsInert) }

func graphTextIsInert(t *testing.T, store *mcptest.Store) {
	// Names refuse control characters, but not those that reorder text.
	const text, name = "x\x1b[2J\a\r\nforged\u009b31m\x7f\u202ey", "run\u202e"
	client := store.Stdio(mcpclient.Options{Name: text}, "--role", "enrichment")
	write := command("create_node", name, object{
		"id": name, "entity_type": "Domain", "properties": object{"domain": "a.example", text: text},
	})
	write["note"] = text
	event := client.Must("submit_command", write).Get("event_id").Str
	editor := store.Stdio(mcpclient.Options{Name: name})
	editor.Must("submit_command",
		command("update_node", "later", object{"id": name, "properties": object{text: text + "!"}}))
	forbidden := command("delete_node", name, object{"id": name})
	forbidden["note"] = text
	client.Expect(conductor.PermissionDenied, "submit_command", forbidden)
	deadLetterID := client.Must("dlq_list", nil).Get("entries.0.command_id").Str
	store.Token(name, "editor", "--owner", name)
	isControl := func(r rune) bool { return r != '\n' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) }

	for _, args := range [][]string{
		{"timeline"}, {"timeline", "--runs"}, {"timeline", "--event", event},
		{"export"}, {"dlq"}, {"dlq", "show", deadLetterID},
		{"agent", "list"},
		{"revert", name},
		{"revert", "later", "--dry-run"},
		{"agent", "add", name, "--role", "editor"},
	} {
		for _, format := range []string{"--json=false", "--json"} {
			stdout, stderr, _ := store.Try(append(args, format)...)
			shown := stdout + stderr
			assert.Contains(t, shown, `\u202e`, "%q %s", args, format)
			assert.NotContains(t, shown, "\nforged")
			assert.False(t, strings.ContainsFunc(shown, isControl), "%q %s: %q", args, format, shown)
		}
	}
	assert.Equal(t, text+"!", runJSON(t, store, "export").Get("nodes.0.properties").Map()[text].Str,
		"JSON still holds the text exactly")
}
