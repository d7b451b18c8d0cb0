package conductor_test

import (
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

func TestExpectedVersions(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, root := env.Agent("ann", "editor"), env.Agent("root", "admin")
		ann.CreateDomain("a.com", "b.com")
		ann.Do("update_node", Increment(DomainA), WithVersion(DomainA, 1), WithVersion(DomainB, 1),
			WithVersion(DomainC, 0))

		stale := ann.Refused(conductor.VersionConflict, "update_node", Increment(DomainA), WithVersion(DomainA, 1))
		assert.Equal(t, []conductor.Entity{*ann.Entity(DomainA)}, stale.Details["current"])
		// A stale version of a node that the command does not write is a conflict too.
		ann.Refused(conductor.VersionConflict, "update_node", Increment(DomainB), WithVersion(DomainA, 1))
		ann.Refused(conductor.VersionConflict, "create_node", NewDomain("b.com"), WithVersion(DomainB, 0))
		ann.Do("delete_node", IDOnly(DomainB), WithVersion(DomainB, 1))
		ann.Refused(conductor.VersionConflict, "update_node", Increment(DomainB), WithVersion(DomainB, 1))
		ann.Do("create_node", NewDomain("b.com"), WithVersion(DomainB, 0))
		ann.Refused(conductor.VersionConflict, "update_node", Increment(DomainB), WithVersion(DomainB, 1))

		const force = `{"force":true}`
		ann.Refused(conductor.PermissionDenied, "update_node", Increment(DomainA), WithVersion(DomainA, 1), force)
		assert.Equal(t, "FORCE_WRITE",
			root.EventOf(root.Do("update_node", Increment(DomainA), WithVersion(DomainA, 1), force)).EventType)
		ann.ClaimNode(DomainA)
		root.Refused(conductor.RegionBusy, "update_node", Increment(DomainA), force)
	})
}

func TestAdditiveMerge(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.Do("create_node", `{"entity_type":"Individual","id":"x","properties":{"kept":1,"changed":1,"removed":1}}`)
		ann.Do("update_node", `{"id":"x","properties":{"changed":2,"added":2},"unset":["removed"],"increment":{"n":1}}`)
		additive := func(change string) string { return `{"id":"x","merge_strategy":"additive",` + change + `}` }
		for _, row := range []struct {
			change  string
			version int
			want    conductor.Status
		}{
			{`"properties":{"changed":3}`, 1, conductor.VersionConflict},
			{`"properties":{"fresh":3,"added":3}`, 1, conductor.VersionConflict},
			{`"properties":{"removed":3}`, 1, conductor.VersionConflict},
			{`"properties":{"n":3}`, 1, conductor.VersionConflict},
			{`"unset":["changed"]`, 1, conductor.VersionConflict},
			{`"properties":{"kept":3}`, 0, conductor.VersionConflict},
			{`"properties":{"kept":3}`, 9, conductor.VersionConflict},
			{`"properties":{"kept":3,"fresh":3}`, 1, conductor.Success},
			{`"increment":{"n":1}`, 1, conductor.Success},
			{`"properties":{"changed":3}`, 2, conductor.Success},
		} {
			_, err := ann.Try("update_node", additive(row.change), WithVersion("x", row.version))
			assert.Equal(t, row.want, conductor.StatusOf(err), "%s at version %d", row.change, row.version)
		}
		assert.JSONEq(t, `{"kept":3,"changed":3,"added":2,"fresh":3,"n":2}`, string(ann.Entity("x").Properties))

		ann.Do("delete_node", IDOnly("x"))
		ann.Do("create_node", `{"entity_type":"Individual","id":"x"}`)
		ann.Refused(conductor.VersionConflict, "update_node", additive(`"properties":{"other":1}`), WithVersion("x", 5))
	})
}

func TestRequireVersions(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, root := env.Agent("ann", "editor"), env.Agent("root", "admin")
		strict := func(s *conductor.Settings) { s.RequireVersions = true }
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(ann.Configure(t.Context(), strict)))
		require.NoError(t, ErrorOf(root.Configure(t.Context(), strict)))
		edge := ann.Link(ann.CreateDomain("a.com"), ann.CreateDomain("b.com"))
		setV := func(v int) string { return fmt.Sprintf(`{"id":%q,"properties":{"v":%d}}`, DomainA, v) }
		for _, harmless := range []string{
			setV(1), setV(1), Increment(DomainA), Increment(DomainA), RecordOrder(DomainB, 1), RecordOrder(DomainB, 2),
		} {
			ann.Do("update_node", harmless)
		}
		elsewhere := WithClaim(ann.ClaimNode(DomainC))
		ann.Refused(conductor.VersionRequired, "update_node", setV(2), elsewhere, WithVersion(DomainB, 3))
		ann.Refused(conductor.VersionRequired, "update_node", `{"id":"domain:a.com","unset":["v"]}`)
		ann.Refused(conductor.VersionRequired, "create_node",
			`{"entity_type":"Domain","properties":{"domain":"a.com","v":2},"if_exists":"merge"}`)
		ann.Refused(conductor.VersionRequired, "delete_node", IDOnly(DomainB))
		ann.Refused(conductor.VersionRequired, "delete_edge", IDOnly(edge))

		ann.Do("delete_node", IDOnly(DomainB), WithVersion(DomainB, 3)) // its edge needs no version
		root.Do("update_node", setV(2), `{"force":true}`)
		ann.Do("update_node", setV(3), WithClaim(ann.ClaimNode(DomainA)))
	})
}

func TestConcurrentUpdatesAreNeverLost(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const writers, rounds = 4, 3
		engines := []*Env{env, env.Peer()}
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("a.com", "b.com")
		var all sync.WaitGroup
		for i := range writers {
			writer := engines[i%2].Agent(fmt.Sprint("writer", i), "editor")
			all.Go(func() {
				for round := range rounds {
					assert.NoError(t, ErrorOf(writer.Try("update_node",
						fmt.Sprintf(`{"id":%q,"increment":{"n":1},"add_to_set":{"order":[%d]}}`, DomainA,
							i*rounds+round))))
					assert.NoError(t, incrementByVersion(writer, DomainB))
				}
			})
		}
		all.Wait()
		assert.Equal(t, strconv.Itoa(writers*rounds), ann.Property(DomainA, "n"))
		assert.Len(t, FromJSON[[]int]("%s", ann.Property(DomainA, "order")), writers*rounds)
		assert.Equal(t, strconv.Itoa(writers*rounds), ann.Property(DomainB, "n"))
	})
}

// incrementByVersion adds one to "n" by reading and overwriting it.
func incrementByVersion(a Agent, id string) error {
	for {
		reply, err := a.ReadNode(a.T.Context(), conductor.NodeRequest{NodeID: id, Properties: []string{"n"}})
		if err != nil {
			return err
		}
		n := FromJSON[map[string]int]("%s", reply.Node.Properties)["n"]
		_, err = a.Try("update_node", fmt.Sprintf(`{"id":%q,"properties":{"n":%d}}`, id, n+1),
			WithVersion(id, int(reply.Node.Version)))
		if conductor.StatusOf(err) != conductor.VersionConflict {
			return err
		}
	}
}

func TestIdempotency(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const key = `{"idempotency_key":"k"}`
		ann, elsewhere := env.Agent("ann", "editor"), env.Peer().Agent("ann", "editor")
		ann.CreateDomain("a.com")
		replies := make([]*conductor.Result, 6)
		var all sync.WaitGroup
		for i := range replies {
			all.Go(func() { replies[i], _ = []Agent{ann, elsewhere}[i%2].Try("update_node", Increment(DomainA), key) })
		}
		all.Wait()
		statuses := map[conductor.Status]int{}
		for _, reply := range replies {
			require.NotNil(t, reply)
			statuses[reply.Status]++
			reply.Status = conductor.Duplicate
			assert.Equal(t, replies[0], reply)
		}
		assert.Equal(t, map[conductor.Status]int{conductor.Success: 1, conductor.Duplicate: 5}, statuses)
		assert.Equal(t, replies[0],
			ann.Do("update_node", `{ "increment": {"n": 1.0}, "id": "domain:a.com" }`, key, WithVersion(DomainA, 1)))

		ann.Refused(conductor.IdempotencyKeyReused, "update_node", RecordOrder(DomainA, 1), key)
		ann.Refused(conductor.IdempotencyKeyReused, "update_edge", Increment(DomainA), key)
		assert.Equal(t, conductor.Success, env.Agent("bob", "editor").Do("update_node", Increment(DomainA), key).Status)
		assert.Equal(t, "2", ann.Property(DomainA, "n"))

		require.NoError(t,
			ErrorOf(ann.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: replies[0].EventID})))
		assert.True(t, ann.Do("update_node", Increment(DomainA), key).Reverted)
		assert.Equal(t, "1", ann.Property(DomainA, "n"))
	})
}

func TestIdempotencyKeysExpireAndArePruned(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		root := env.Agent("root", "admin")
		lease := root.ClaimNode(DomainB)
		root.Release(lease)
		root.CreateDomain("a.com")
		send := func(key string) conductor.Status {
			return root.Do("update_node", Increment(DomainA), fmt.Sprintf(`{"idempotency_key":%q}`, key)).Status
		}
		send("resent")
		send("pruned")
		env.Advance(23 * time.Hour)
		require.NoError(t, env.RunMaintenance(t.Context()))
		assert.Equal(t, conductor.Duplicate, send("resent"))
		env.Advance(time.Hour)
		assert.Equal(t, conductor.Success, send("resent"))

		require.NoError(t, env.RunMaintenance(t.Context()))
		env.Advance(-time.Hour) // a receipt that was only expired would count again
		assert.Equal(t, conductor.Success, send("pruned"))
		assert.Equal(t, conductor.Duplicate, send("resent"))

		require.NoError(t,
			ErrorOf(root.Configure(t.Context(), func(s *conductor.Settings) { s.IdempotencyTTL = time.Minute })))
		send("brief")
		env.Advance(time.Minute)
		assert.Equal(t, conductor.Success, send("brief"))

		root.Refused(conductor.ClaimLost, "update_node", Increment(DomainA), WithClaim(lease))
		env.Advance(8 * 24 * time.Hour)
		require.NoError(t, env.RunMaintenance(t.Context()))
		root.Refused(conductor.NotFound, "update_node", Increment(DomainA), WithClaim(lease))
	})
}
