package memory_test

import (
	"encoding/json"
	"fmt"
	"os"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func TestMain(m *testing.M) { os.Exit(testservers.Main(m)) }

func onBothStores(t *testing.T, scenario func(*testing.T, *mcptest.Store)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { scenario(t, mcptest.NewStore(t)) })
	t.Run("postgres", func(t *testing.T) { scenario(t, mcptest.NewSharedStore(t)) })
}

// agent is a client with its own server process, which serves the memory and graph toolsets.
type agent struct {
	*mcptest.Client
	t *testing.T
}

func start(t *testing.T, store *mcptest.Store, name, role string) agent {
	return agent{store.Stdio(mcpclient.Options{Name: name}, "--toolsets", "memory,graph", "--role", role), t}
}

// try calls a tool without failing the test, so it is safe in any goroutine.
func (a agent) try(tool, format string, args ...any) (text string, failed bool) {
	arguments := json.RawMessage(fmt.Sprintf(format, args...))
	request := mcp.CallToolRequest{Params: mcp.CallToolParams{Name: tool, Arguments: arguments}}
	result, err := a.CallTool(a.t.Context(), request)
	if err != nil {
		return err.Error(), true
	}
	return mcp.GetTextFromContent(result.Content[0]), result.IsError
}

func (a agent) do(tool, format string, args ...any) gjson.Result {
	a.t.Helper()
	text, failed := a.try(tool, format, args...)
	require.False(a.t, failed, text)
	return gjson.Parse(text)
}

func (a agent) refused(tool, format string, args ...any) string {
	a.t.Helper()
	text, failed := a.try(tool, format, args...)
	require.True(a.t, failed, text)
	return text
}

const (
	oneEntity      = `{"entities":[{"name":%q,"entityType":%q,"observations":[]}]}`
	oneObservation = `{"observations":[{"entityName":%q,"contents":[%q]}]}`
	oneRelation    = `{"relations":[{"from":%q,"to":%q,"relationType":"knows"}]}`
)

func (a agent) createPeople(names ...string) {
	a.t.Helper()
	for _, name := range names {
		a.do("create_entities", oneEntity, name, "person")
	}
}

func (a agent) readGraph(path string) []string { return stringsOf(a.do("read_graph", `{}`).Get(path)) }
func (a agent) seq() int64                     { return a.Must("get_status", `{}`).Get("seq").Int() }
func (a agent) lastEvent() gjson.Result        { return a.Must("read_timeline", `{}`).Get("events.0") }

func stringsOf(list gjson.Result) []string {
	items := []string{}
	for _, item := range list.Array() {
		items = append(items, item.String())
	}
	return items
}
