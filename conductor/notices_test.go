package conductor_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

func TestLikelyMistakesArePointedOut(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		id := ann.CreateDomain("a.example")
		assert.Contains(t, ann.Refused(conductor.NotFound, "delete_node", `{"id":"A.example"}`).Hint,
			"Did you mean "+id)
		_, err := ann.ReadNode(t.Context(), conductor.NodeRequest{NodeID: "192.0.2.1"})
		assert.Contains(t, RequireStatus(t, conductor.NotFound, err).Hint, "Did you mean ip:192.0.2.1")
		lease, err := ann.Claim(t.Context(), conductor.ClaimRequest{NodeIDs: []string{"a.example"}})
		require.NoError(t, err)
		assert.Contains(t, lease.Notice, "does not cover "+id)

		assert.Contains(t, ann.Refused(conductor.ValidationError, "create_node", `{"entity_type":"Person"}`).Hint,
			"Nearest: Individual.")
		assert.Contains(t, ann.Do("create_node", `{"entity_type":"Individual","if_exists":"merge"}`).Notice,
			"no natural key")
		assert.Contains(t, ann.Do("update_node", `{"id":"domain:a.example","properties":{"x":null}}`).Notice,
			"unset removes")
	})
}

func TestARevertSaysWhatItLeaves(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		const bad = `{"correlation_id":"bad","queue":true}`
		old := ann.CreateDomain("old.example")
		ann.Do("create_node", `{"entity_type":"Domain","properties":{"domain":"new.example"}}`, bad)
		ann.Do("update_node", `{"id":"domain:old.example","properties":{"score":1}}`, bad)
		bob.Do("create_edge", `{"source_id":"domain:old.example","target_id":"domain:new.example","edge_type":"L"}`,
			`{"correlation_id":"good"}`)
		_, err := bob.Claim(t.Context(), conductor.ClaimRequest{NodeIDs: []string{"held"}})
		require.NoError(t, err)
		queued := ann.Do("delete_node", `{"id":"held"}`, bad)

		request := conductor.RevertRunRequest{CorrelationID: "bad"}
		_, err = ann.RevertRun(t.Context(), request)
		refusal := RequireStatus(t, conductor.RevertConflict, err)
		assert.Equal(t, "good", refusal.Conflicts[0].CorrelationID)
		assert.Equal(t, []conductor.Change{
			{Kind: "node", ID: old, Op: "updated", Version: 3, Properties: []string{"score"}},
		}, refusal.Details["changes_with_keep"])

		request.OnConflict = "keep"
		kept, err := ann.RevertRun(t.Context(), request)
		require.NoError(t, err)
		assert.Contains(t, kept.Notice, "revert this run again")
		assert.Contains(t, kept.Notice, queued.CommandID)
		_, err = ann.RevertRun(t.Context(), request)
		assert.Contains(t, RequireStatus(t, conductor.AlreadyReverted, err).Hint, "Part of it was kept")
	})
}
