package e2e

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
)

const streamPath = "/api/graph-conductor-command-stream"

func TestTheStreamHasEveryServersCommitsInOrderAndResumes(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		token := store.Token("ann", "editor")
		writers := []apiClient{newAPI(t, store.HTTP(), token), newAPI(t, store.HTTP(), token)}
		writers[0].post(commandPath, createDomain("earlier", "old.example"))
		live := writers[0].dial(streamPath)

		written := writers[1].post(commandPath, createDomain("r", "a.example"))
		first := live.next()
		assert.JSONEq(t, fmt.Sprintf(`{"workspace_id":"default","event_type":"NODE_CREATED","event_id":%q,
			"seq":2,"node_id":"domain:a.example",
			"entity_type":"Domain","total_changes":1,"agent_id":"ann","timestamp":%s,"correlation_id":"r"}`,
			written.Get("event_id").Str, writers[0].get(timelinePath).Get("events.0.timestamp").Raw), first.Raw)

		const each = 20
		var writing sync.WaitGroup
		for n := range 4 {
			writing.Go(func() {
				for i := range each {
					writers[n%2].post(commandPath, createDomain("r", fmt.Sprintf("n%d-%d.example", n, i)))
				}
			})
		}
		resumed := newAPI(t, store.HTTP(), "").dial(streamPath+"?after_seq=2", "graph-conductor", "bearer."+token)
		for seq := int64(3); seq < 3+4*each; seq++ {
			event := live.next()
			require.Equal(t, seq, event.Get("seq").Int())
			require.Equal(t, event.Raw, resumed.next().Raw)
		}
		writing.Wait()
		for _, query := range []string{"after_seq=9999", "after_seq=-1", "after_seq=x", "since=1"} {
			_, code := writers[0].tryDial(streamPath + "?" + query)
			assert.Equal(t, 400, code, query)
		}
	})
}

// The events overfill the socket's buffers, so a writer that waited for the reader would never finish.
func TestAReaderThatStallsHoldsUpNoWriterAndMissesNothing(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	ann := newAPI(t, store.HTTP(), store.Token("ann", "editor"))
	ann.client = clientWithSmallBuffers(t)
	stalled := ann.dial(streamPath)
	const writers, each = 8, 120
	bulky := strings.Repeat("\x01", 500) // six times as long in JSON
	var writing sync.WaitGroup
	for n := range writers {
		writing.Go(func() {
			for i := range each {
				ann.post(commandPath, command("create_node", bulky, object{
					"entity_type": "Individual", "id": fmt.Sprint(n, "-", i, bulky),
				}))
			}
		})
	}
	writing.Wait()
	for seq := int64(1); seq <= writers*each; seq++ {
		require.Equal(t, seq, stalled.next().Get("seq").Int())
	}
}

func TestAStreamSaysWhyItEnds(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := store.HTTP()
		ann := newAPI(t, server, store.Token("ann", "editor"))
		ann.post(commandPath, createDomain("r", "a.example"))

		revoked := newAPI(t, server, store.Token("bob", "readonly")).dial(streamPath)
		store.Run("agent", "revoke", "bob")
		purged := ann.dial(streamPath)
		ann.post(commandPath, createDomain("r", "b.example"))
		assert.Contains(t, revoked.requireClose().Reason, "revoked")

		purged.next()
		store.Run("workspace", "purge", "default", "--yes")
		assert.Contains(t, purged.requireClose().Reason, "purged")

		open := ann.dial(streamPath)
		require.NoError(t, server.Process.Signal(os.Interrupt))
		assert.Equal(t, websocket.StatusGoingAway, open.requireClose().Code)
		assert.NoError(t, server.Wait())
	})
}
