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
)

func TestExpectedVersions(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, root := w.agent("ann", "editor"), w.agent("root", "admin")
		ann.domain("a.com", "b.com")
		ann.do("update_node", bump(aCom), expecting(aCom, 1), expecting(bCom, 1), expecting(cCom, 0))

		stale := ann.refused(conductor.VersionConflict, "update_node", bump(aCom), expecting(aCom, 1))
		assert.Equal(t, []conductor.Entity{*ann.entity(aCom)}, stale.Details["current"])
		ann.refused(conductor.VersionConflict, "update_node", bump(bCom), expecting(aCom, 1)) // one that was only read
		ann.refused(conductor.VersionConflict, "create_node", newDomain("b.com"), expecting(bCom, 0))
		ann.do("delete_node", idOnly(bCom), expecting(bCom, 1))
		ann.refused(conductor.VersionConflict, "update_node", bump(bCom), expecting(bCom, 1))
		ann.do("create_node", newDomain("b.com"), expecting(bCom, 0))
		ann.refused(conductor.VersionConflict, "update_node", bump(bCom), expecting(bCom, 1))

		const force = `{"force":true}`
		ann.refused(conductor.PermissionDenied, "update_node", bump(aCom), expecting(aCom, 1), force)
		assert.Equal(t, "FORCE_WRITE", root.eventOf(root.do("update_node", bump(aCom), expecting(aCom, 1), force)).EventType)
		ann.holdNode(aCom)
		root.refused(conductor.RegionBusy, "update_node", bump(aCom), force)
	})
}

func TestAdditiveMerge(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		ann.do("create_node", `{"entity_type":"Individual","id":"x","properties":{"kept":1,"changed":1,"removed":1}}`)
		ann.do("update_node", `{"id":"x","properties":{"changed":2,"added":2},"unset":["removed"],"increment":{"n":1}}`)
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
			_, err := ann.try("update_node", additive(row.change), expecting("x", row.version))
			assert.Equal(t, row.want, conductor.StatusOf(err), "%s at version %d", row.change, row.version)
		}
		assert.JSONEq(t, `{"kept":3,"changed":3,"added":2,"fresh":3,"n":2}`, string(ann.entity("x").Properties))

		ann.do("delete_node", idOnly("x"))
		ann.do("create_node", `{"entity_type":"Individual","id":"x"}`)
		ann.refused(conductor.VersionConflict, "update_node", additive(`"properties":{"other":1}`), expecting("x", 5))
	})
}

func TestRequireVersions(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, root := w.agent("ann", "editor"), w.agent("root", "admin")
		strict := func(s *conductor.Settings) { s.RequireVersions = true }
		requireStatus(t, conductor.PermissionDenied, errorOf(ann.Configure(t.Context(), strict)))
		require.NoError(t, errorOf(root.Configure(t.Context(), strict)))
		edge := ann.link(ann.domain("a.com"), ann.domain("b.com"))
		setV := func(v int) string { return fmt.Sprintf(`{"id":%q,"properties":{"v":%d}}`, aCom, v) }
		for _, harmless := range []string{setV(1), setV(1), bump(aCom), bump(aCom), trace(bCom, 1), trace(bCom, 2)} {
			ann.do("update_node", harmless)
		}
		elsewhere := under(ann.holdNode(cCom))
		ann.refused(conductor.VersionRequired, "update_node", setV(2), elsewhere, expecting(bCom, 3))
		ann.refused(conductor.VersionRequired, "update_node", `{"id":"domain:a.com","unset":["v"]}`)
		ann.refused(conductor.VersionRequired, "create_node", `{"entity_type":"Domain","properties":{"domain":"a.com","v":2},"if_exists":"merge"}`)
		ann.refused(conductor.VersionRequired, "delete_node", idOnly(bCom))
		ann.refused(conductor.VersionRequired, "delete_edge", idOnly(edge))

		ann.do("delete_node", idOnly(bCom), expecting(bCom, 3)) // its edge needs no version
		root.do("update_node", setV(2), `{"force":true}`)
		ann.do("update_node", setV(3), under(ann.holdNode(aCom)))
	})
}

func TestConcurrentUpdatesAreNeverLost(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const writers, rounds = 4, 3
		engines := []*world{w, w.peer()}
		ann := w.agent("ann", "editor")
		ann.domain("a.com", "b.com")
		var all sync.WaitGroup
		for i := range writers {
			writer := engines[i%2].agent(fmt.Sprint("writer", i), "editor")
			all.Go(func() {
				for round := range rounds {
					assert.NoError(t, errorOf(writer.try("update_node",
						fmt.Sprintf(`{"id":%q,"increment":{"n":1},"add_to_set":{"order":[%d]}}`, aCom, i*rounds+round))))
					assert.NoError(t, writer.countByVersion(bCom))
				}
			})
		}
		all.Wait()
		assert.Equal(t, strconv.Itoa(writers*rounds), ann.property(aCom, "n"))
		assert.Len(t, parsed[[]int]("%s", ann.property(aCom, "order")), writers*rounds)
		assert.Equal(t, strconv.Itoa(writers*rounds), ann.property(bCom, "n"))
	})
}

// countByVersion adds one to "n" by reading and overwriting it.
func (a agent) countByVersion(id string) error {
	for {
		reply, err := a.ReadNode(a.t.Context(), conductor.NodeRequest{NodeID: id, Properties: []string{"n"}})
		if err != nil {
			return err
		}
		n := parsed[map[string]int]("%s", reply.Node.Properties)["n"]
		_, err = a.try("update_node", fmt.Sprintf(`{"id":%q,"properties":{"n":%d}}`, id, n+1), expecting(id, int(reply.Node.Version)))
		if conductor.StatusOf(err) != conductor.VersionConflict {
			return err
		}
	}
}

func TestIdempotency(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const key = `{"idempotency_key":"k"}`
		ann, elsewhere := w.agent("ann", "editor"), w.peer().agent("ann", "editor")
		ann.domain("a.com")
		replies := make([]*conductor.Result, 6)
		var all sync.WaitGroup
		for i := range replies {
			all.Go(func() { replies[i], _ = []agent{ann, elsewhere}[i%2].try("update_node", bump(aCom), key) })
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
		assert.Equal(t, replies[0], ann.do("update_node", `{ "increment": {"n": 1.0}, "id": "domain:a.com" }`, key, expecting(aCom, 1)))

		ann.refused(conductor.IdempotencyKeyReused, "update_node", trace(aCom, 1), key)
		ann.refused(conductor.IdempotencyKeyReused, "update_edge", bump(aCom), key)
		assert.Equal(t, conductor.Success, w.agent("bob", "editor").do("update_node", bump(aCom), key).Status)
		assert.Equal(t, "2", ann.property(aCom, "n"))

		require.NoError(t, errorOf(ann.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: replies[0].EventID})))
		assert.True(t, ann.do("update_node", bump(aCom), key).Reverted)
		assert.Equal(t, "1", ann.property(aCom, "n"))
	})
}

func TestIdempotencyKeysExpireAndArePruned(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		root := w.agent("root", "admin")
		lease := root.holdNode(bCom)
		root.letGo(lease)
		root.domain("a.com")
		send := func(key string) conductor.Status {
			return root.do("update_node", bump(aCom), fmt.Sprintf(`{"idempotency_key":%q}`, key)).Status
		}
		send("resent")
		send("pruned")
		w.pass(23 * time.Hour)
		require.NoError(t, w.engine.Prune(t.Context()))
		assert.Equal(t, conductor.Duplicate, send("resent"))
		w.pass(time.Hour)
		assert.Equal(t, conductor.Success, send("resent"))

		require.NoError(t, w.engine.Prune(t.Context()))
		w.pass(-time.Hour) // a receipt that was only expired would count again
		assert.Equal(t, conductor.Success, send("pruned"))
		assert.Equal(t, conductor.Duplicate, send("resent"))

		require.NoError(t, errorOf(root.Configure(t.Context(), func(s *conductor.Settings) { s.IdempotencyTTL = time.Minute })))
		send("brief")
		w.pass(time.Minute)
		assert.Equal(t, conductor.Success, send("brief"))

		root.refused(conductor.ClaimLost, "update_node", bump(aCom), under(lease))
		w.pass(8 * 24 * time.Hour)
		require.NoError(t, w.engine.Prune(t.Context()))
		root.refused(conductor.NotFound, "update_node", bump(aCom), under(lease))
	})
}
