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
	. "graphconductor/conductor/internal/enginetest"
)

func filesContain(t *testing.T, folder, text string) bool {
	files, err := os.ReadDir(folder)
	require.NoError(t, err)
	for _, file := range files {
		// Closing a file that SQLite has open would drop this process's locks on it, so another process reads it.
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
	EachStore(t, func(t *testing.T, env *Env) {
		const secret = "xsecretx"
		env, server := env.WithRedis()
		ann, embedded := env.AgentIn("case", "ann", "admin"), env.Config.PostgresURL == ""
		populate(env, "case", secret)
		populate(env, "case-2", "kept")
		token, kept := env.AddAgent("dns"), env.Rows("case-2")
		assert.Len(t, env.Rows("case"), len(env.Tables())-3,
			"every table but agents, job_leases and purged_workspaces has a row")
		assert.True(t, !embedded || filesContain(t, env.Config.DataDir, secret))
		PollUntil(t, "both queues in Redis", func() bool { return len(RedisKeys(t, server, "*")) == 4 })
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(env.AgentIn("case", "bob", "editor").Purge(t.Context())))

		var stop atomic.Bool
		var writer sync.WaitGroup
		busy := env.Peer().AgentIn("busy", "cy", "editor")
		busy.CreateDomain("a.com")
		writer.Go(func() {
			for !stop.Load() && assert.NoError(t, ErrorOf(busy.Try("update_node", Increment(DomainA)))) {
			}
		})
		held, err := ann.Purge(t.Context())
		stop.Store(true)
		writer.Wait()
		require.NoError(t, err)
		assert.Equal(t, conductor.GraphCounts{Nodes: 3, Edges: 1}, held.Counts)
		assert.Empty(t, env.Rows("case"))
		assert.False(t, embedded && filesContain(t, env.Config.DataDir, secret))
		PollUntil(t, "its keys to go", func() bool { return len(RedisKeys(t, server, "*:case")) == 0 })
		assert.Len(t, RedisKeys(t, server, "*:case-2"), 2)
		assert.Equal(t, kept, env.Rows("case-2"))
		assert.NoError(t, ErrorOf(env.Engine.Authenticate(t.Context(), token)))
		RequireStatus(t, conductor.NotFound, ErrorOf(ann.Purge(t.Context())))
	})
}

func TestPurgeTakesRowsThatLostTheirWorkspace(t *testing.T) {
	t.Parallel()
	env := NewSQLiteEnv(t)
	env.Agent("ann", "editor").CreateDomain("a.com")
	env.ExecSQL("DELETE FROM workspaces")
	RequireStatus(t, conductor.NotFound, ErrorOf(env.Agent("ann", "admin").Purge(t.Context())))
	assert.Empty(t, env.Rows("default"))
}

func TestARunningPeerCarriesOnAfterAPurge(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		f, ann := populate(env, "default", "mark"), env.Agent("ann", "admin")
		heads, stop := ann.Watch()
		defer stop()
		awaitSeq := func(seq int64) {
			for Receive(t, heads).Seq != seq {
			}
		}
		awaitSeq(f.revert.Seq)
		other := env.PassivePeer().Agent("root", "admin")
		require.NoError(t, ErrorOf(other.Purge(t.Context())))
		awaitSeq(0)
		other.CreateDomain("a.com", "b.com")
		awaitSeq(2)

		// Nothing that it had cached counts: the type, the claim on b.com, the spent key, the checkpoint
		// and the ended run.
		ann.Refused(conductor.ValidationError, "create_node", `{"entity_type":"Thing","properties":{"k":"x"}}`)
		ann.Refused(conductor.NotFound, "update_node", Increment(DomainB), WithClaim(f.lease))
		assert.EqualValues(t, 2, ann.Do("update_node", Increment(DomainB)).Changes[0].Version)
		assert.Equal(t, conductor.Success, ann.Do("update_node", Increment(DomainA), withKey).Status)
		ann.Undo("keyed")
		ann.Do("update_node", Increment(DomainA), InRun("done"))
		RequireStatus(t, conductor.NotFound, ErrorOf(ann.Command(t.Context(), CommandID(f.queued))))
	})
}
