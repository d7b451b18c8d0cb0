package resources_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

func readJSON(t *testing.T, client *mcptest.Client, uri string) string {
	t.Helper()
	result, err := client.ReadResource(t.Context(), mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: uri}})
	require.NoError(t, err)
	return result.Contents[1].(mcp.TextResourceContents).Text
}

func createDomain(client *mcptest.Client, name string) mcpclient.Reply {
	return client.Must("submit_command", fmt.Sprintf(
		`{"command_type": "create_node", "payload": {"entity_type": "Domain", "properties": {"domain": %q}},
			"correlation_id": %[1]q}`, name))
}

func TestAnotherProcessCommitIsNotified(t *testing.T) {
	mcptest.SkipIfShort(t)
	store := mcptest.NewStore(t)
	writer := store.Stdio(mcpclient.Options{Name: "writer"})
	web, token := store.HTTP(), store.Token("watcher", "readonly")
	for name, legacy := range map[string]bool{"legacy": true, "modern": false} {
		options := mcpclient.Options{Name: "watcher", Legacy: legacy, Listen: true}
		for transport, watcher := range map[string]*mcptest.Client{
			"stdio": store.Stdio(options), "http": web.Connect(token, options),
		} {
			t.Run(name+" "+transport, func(t *testing.T) {
				domain := name + "." + transport + ".example"
				uri := "conductor://default/nodes/domain:" + domain
				next := subscribe(t, watcher, legacy, uri)
				createDomain(writer, domain)
				var updated []any
				for listChanged := false; !listChanged || len(updated) == 0; {
					if notification := next(); notification.Method == mcp.MethodNotificationResourceUpdated {
						updated = append(updated, notification.Params.AdditionalFields["uri"])
					} else {
						listChanged = assert.Equal(t, mcp.MethodNotificationResourcesListChanged, notification.Method)
					}
				}
				assert.Equal(t, []any{uri}, updated)
				assert.Contains(t, readJSON(t, watcher, uri), `"domain":"`+domain+`"`)
			})
		}
	}
}

// subscribe follows a URI and the list, and returns a function that waits for a notification.
func subscribe(t *testing.T, client *mcptest.Client, legacy bool, uri string) func() mcp.JSONRPCNotification {
	notifications := make(chan mcp.JSONRPCNotification, 100)
	client.OnNotification(func(notification mcp.JSONRPCNotification) { notifications <- notification })
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	next := func() (notification mcp.JSONRPCNotification) {
		select {
		case notification = <-notifications:
		case <-ctx.Done():
			require.FailNow(t, "no notification came")
		}
		return notification
	}
	if legacy {
		_, err := client.ListResources(ctx, mcp.ListResourcesRequest{})
		require.NoError(t, err)
		request := mcp.SubscribeRequest{Params: mcp.SubscribeParams{URI: uri}}
		require.NoError(t, client.Subscribe(ctx, request)) //nolint:staticcheck // the older revisions are under test
		return next
	}
	go func() { // it ends with the test, and a refusal shows as a missing acknowledgement
		_ = client.Listen(ctx, mcp.SubscriptionFilter{ResourcesListChanged: true, ResourceSubscriptions: []string{uri}})
	}()
	require.Equal(t, mcp.MethodNotificationSubscriptionsAcknowledged, next().Method)
	return next
}

func TestJSONIsTheMatchingToolsReply(t *testing.T) {
	mcptest.SkipIfShort(t)
	client := mcptest.NewStore(t).Stdio(mcpclient.Options{Name: "reader"})
	event := createDomain(client, "a.com").Get("event_id").Str
	for path, call := range map[string][2]string{
		"timeline":        {"read_timeline", `{}`},
		"runs":            {"read_timeline", `{"group_by": "run"}`},
		"runs/a.com":      {"read_timeline", `{"correlation_id": "a.com"}`},
		"events/" + event: {"read_timeline", `{"event_id": "` + event + `"}`},
		"nodes/domain:a.com": {"read_node_with_version",
			`{"node_id": "domain:a.com", "include": ["edges", "history", "blame"]}`},
		"regions/domain:a.com": {"read_region", `{"node_ids": ["domain:a.com"]}`},
		"dlq":                  {"dlq_list", `{}`},
		"types":                {"describe_types", `{}`},
	} {
		assert.JSONEq(t, client.Must(call[0], call[1]).Raw, readJSON(t, client, "conductor://default/"+path), path)
	}
}
