package conductor_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func filesHold(t *testing.T, folder, text string) bool {
	files, err := os.ReadDir(folder)
	require.NoError(t, err)
	for _, file := range files {
		// Closing a file that SQLite has open would drop this process's locks on it, so another reads it.
		content, err := exec.CommandContext(t.Context(), "cat", filepath.Join(folder, file.Name())).Output()
		require.NoError(t, err)
		if bytes.Contains(content, []byte(text)) {
			return true
		}
	}
	return false
}

func TestPurgeLeavesNothingAndHarmsNoOtherWorkspace(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const secret = "xsecretx"
		w, redis := w.withRedis()
		ann, embedded := w.agentIn("case", "ann", "admin"), w.config.PostgresURL == ""
		furnish(w, "case", secret)
		furnish(w, "case-2", "kept")
		token, kept := w.addAgent("dns"), w.rows("case-2")
		assert.Len(t, w.rows("case"), len(w.tables())-3, "every table but agents, job_leases and purged_workspaces has a row")
		assert.True(t, !embedded || filesHold(t, w.config.DataDir, secret))
		until(t, "both queues in Redis", func() bool { return len(redis.keys("*")) == 4 })
		requireStatus(t, conductor.PermissionDenied, errorOf(w.agentIn("case", "bob", "editor").Purge(t.Context())))

		var stop atomic.Bool
		var writer sync.WaitGroup
		busy := w.peer().agentIn("busy", "cy", "editor")
		busy.domain("a.com")
		writer.Go(func() {
			for !stop.Load() && assert.NoError(t, errorOf(busy.try("update_node", bump(aCom)))) {
			}
		})
		held, err := ann.Purge(t.Context())
		stop.Store(true)
		writer.Wait()
		require.NoError(t, err)
		assert.Equal(t, conductor.GraphCounts{Nodes: 3, Edges: 1}, held.Counts)
		assert.Empty(t, w.rows("case"))
		assert.False(t, embedded && filesHold(t, w.config.DataDir, secret))
		until(t, "its keys to go", func() bool { return len(redis.keys("*:case")) == 0 })
		assert.Len(t, redis.keys("*:case-2"), 2)
		assert.Equal(t, kept, w.rows("case-2"))
		assert.NoError(t, errorOf(w.engine.Authenticate(t.Context(), token)))
		requireStatus(t, conductor.NotFound, errorOf(ann.Purge(t.Context())))
	})
}

func TestPurgeTakesRowsThatLostTheirWorkspace(t *testing.T) {
	t.Parallel()
	w := newSQLiteWorld(t)
	w.agent("ann", "editor").domain("a.com")
	w.execSQL("DELETE FROM workspaces")
	requireStatus(t, conductor.NotFound, errorOf(w.agent("ann", "admin").Purge(t.Context())))
	assert.Empty(t, w.rows("default"))
}

func TestARunningPeerCarriesOnAfterAPurge(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		f, ann := furnish(w, "default", "mark"), w.agent("ann", "admin")
		heads, stop := ann.Watch()
		defer stop()
		awaitSeq := func(seq int64) {
			for receive(t, heads).Seq != seq {
			}
		}
		awaitSeq(f.revert.Seq)
		other := w.passivePeer().agent("root", "admin")
		require.NoError(t, errorOf(other.Purge(t.Context())))
		awaitSeq(0)
		other.domain("a.com", "b.com")
		awaitSeq(2)

		// Nothing that it had cached counts: the type, the claim on b.com, the spent key, the checkpoint and the ended run.
		ann.refused(conductor.ValidationError, "create_node", `{"entity_type":"Thing","properties":{"k":"x"}}`)
		ann.refused(conductor.NotFound, "update_node", bump(bCom), under(f.lease))
		assert.EqualValues(t, 2, ann.do("update_node", bump(bCom)).Changes[0].Version)
		assert.Equal(t, conductor.Success, ann.do("update_node", bump(aCom), keyedBump).Status)
		ann.undo("keyed")
		ann.do("update_node", bump(aCom), inRun("done"))
		requireStatus(t, conductor.NotFound, errorOf(ann.Command(t.Context(), commandID(f.queued))))
	})
}
