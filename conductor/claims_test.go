package conductor_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// claimsGraph builds a -ab-> b -bc-> c, and apart from them an Ip.
func claimsGraph(a agent) {
	a.do("batch_mutation", batchOf("create_node", newDomain("a.com"), newDomain("b.com"), newDomain("c.com"),
		`{"entity_type":"Ip","id":"ip","properties":{"address":"192.0.2.1"}}`))
	a.do("batch_mutation", batchOf("create_edge",
		`{"id":"ab","source_id":"domain:a.com","target_id":"domain:b.com","edge_type":"X"}`,
		`{"id":"bc","source_id":"domain:b.com","target_id":"domain:c.com","edge_type":"X"}`))
}

var claimRegions = map[string]string{
	"a": `{"node_ids":["domain:A.com"]}`, "b": `{"node_ids":["domain:b.com"]}`, "a+1": `{"node_ids":["domain:a.com"],"hops":1}`,
	"c+2": `{"node_ids":["domain:c.com"],"hops":2}`, "bc": `{"edge_ids":["bc"]}`, "unborn": `{"node_ids":["domain:d.com"]}`,
	"ip": `{"node_ids":["ip:192.0.2.1"]}`, "domains": `{"entity_types":["domain"]}`, "all": `{"whole_workspace":true}`,
}

func TestWhatEachRegionCovers(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "editor"), w.peer().agent("bob", "editor")
		claimsGraph(ann)
		writes := map[string][2]string{
			"a": {"update_node", bump(aCom)}, "b": {"update_node", bump(bCom)}, "c": {"update_node", bump(cCom)}, "ip": {"update_node", bump("ip")},
			"ab": {"update_edge", bump("ab")}, "bc": {"delete_edge", idOnly("bc")}, "delete-b": {"delete_node", idOnly(bCom)},
			"link-a": {"create_edge", `{"source_id":"ip","target_id":"domain:a.com","edge_type":"X"}`},
			"new":    {"create_node", newDomain("d.com")}, "new-own-id": {"create_node", `{"entity_type":"Domain","id":"d","properties":{"domain":"d.com"}}`},
		}
		const near = "a b ab bc delete-b link-a"
		for region, covered := range map[string]string{
			"a": "a ab delete-b link-a", "a+1": near, "c+2": near + " c", "bc": "bc delete-b", "unborn": "new new-own-id", "ip": "ip link-a",
			"domains": near + " c new new-own-id", "all": near + " c new new-own-id ip",
		} {
			lease := ann.hold("%s", claimRegions[region])
			var busy []string
			for name, write := range writes {
				if _, err := bob.try(write[0], write[1], `{"dry_run":true}`); err != nil {
					requireStatus(t, conductor.RegionBusy, err)
					busy = append(busy, name)
					ann.do(write[0], write[1], `{"dry_run":true}`, under(lease))
				}
			}
			assert.ElementsMatch(t, strings.Fields(covered), busy, region)
			assert.NotNil(t, bob.entity(aCom), "claims never block reads")
			ann.letGo(lease)
		}
	})
}

func TestWhichRegionsOverlap(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "editor"), w.agent("bob", "editor")
		claimsGraph(ann)
		for region, apart := range map[string]string{
			"a": "b bc unborn ip", "a+1": "unborn ip", "bc": "a unborn ip", "unborn": "a b a+1 c+2 bc ip", "domains": "ip", "all": "",
		} {
			lease := ann.hold("%s", claimRegions[region])
			var granted []string
			for name, request := range claimRegions {
				if second, err := bob.tryHold("%s", request); err == nil {
					granted = append(granted, name)
					bob.letGo(second)
				} else {
					requireStatus(t, conductor.RegionBusy, err)
				}
			}
			assert.ElementsMatch(t, strings.Fields(apart), granted, region)
			ann.letGo(lease)
		}

		ann.holdNode(aCom)
		requireStatus(t, conductor.RegionBusy, errorOf(bob.tryHold(`{"node_ids":[%q,%q]}`, cCom, aCom)))
		assert.Equal(t, 1, ann.overview().TotalClaims, "all or nothing")
	})
}

func TestAClaimCoversANodeUnderItsOwnIDAndItsKey(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "editor"), w.peer().agent("bob", "editor")
		lease := ann.holdNode(aCom)
		ann.do("create_node", `{"entity_type":"Domain","id":"mine","properties":{"domain":"a.com"}}`, under(lease))
		for _, name := range []string{aCom, "mine"} {
			requireStatus(t, conductor.RegionBusy, errorOf(bob.tryHold(`{"node_ids":[%q]}`, name)))
		}
		ann.letGo(lease)

		lease = ann.holdNode(aCom)
		assert.Equal(t, map[string]int64{"mine": 1}, lease.Versions)
		ann.do("delete_node", idOnly(aCom), under(lease))
		bob.refused(conductor.RegionBusy, "create_node", newDomain("a.com"))
		requireStatus(t, conductor.RegionBusy, errorOf(bob.tryHold(`{"node_ids":[%q]}`, aCom)))
	})
}

func TestAClaimsLife(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob, root, ctx := w.agent("ann", "editor"), w.agent("bob", "editor"), w.agent("root", "admin"), t.Context()
		ann.link(ann.domain("a.com"), ann.domain("b.com"))
		lease := ann.hold(`{"node_ids":[%q,%q],"hops":1,"purpose":"look-up","correlation_id":"run"}`, aCom, dCom)
		assert.Equal(t, map[string]int64{aCom: 1, bCom: 1, dCom: 0}, lease.Versions)
		assert.Equal(t, []conductor.Holder{{AgentID: "ann", Purpose: "look-up", ExpiresAt: lease.ExpiresAt}},
			bob.refused(conductor.RegionBusy, "update_node", bump(aCom)).Details["holders"])
		assert.Empty(t, bob.overview().Claims[0].ClaimID)
		ann.refused(conductor.RegionBusy, "update_node", bump(aCom))
		bob.refused(conductor.PermissionDenied, "update_node", bump(aCom), under(lease))
		ann.refused(conductor.NotFound, "update_node", bump(aCom), `{"claim_id":"clm_unknown"}`)
		renewal, release := conductor.RenewRequest{ClaimID: lease.ClaimID}, conductor.ReleaseRequest{ClaimID: lease.ClaimID}
		requireStatus(t, conductor.PermissionDenied, errorOf(bob.RenewClaim(ctx, renewal)))
		requireStatus(t, conductor.PermissionDenied, errorOf(root.ReleaseClaim(ctx, release)))

		for range 2 { // each write renews it
			w.pass(90 * time.Second)
			result := ann.do("update_node", bump(aCom), under(lease))
			assert.Equal(t, "run", result.CorrelationID)
			assert.WithinDuration(t, ann.eventOf(result).Timestamp.Add(120*time.Second), result.ClaimExpiresAt, time.Millisecond)
		}
		require.NoError(t, errorOf(ann.RenewClaim(ctx, conductor.RenewRequest{ClaimID: lease.ClaimID, TTLSeconds: 1000})))
		w.pass(900 * time.Second)
		assert.Equal(t, "other", ann.do("update_node", bump(aCom), under(lease), `{"correlation_id":"other"}`).CorrelationID)
		w.pass(1000 * time.Second)
		requireStatus(t, conductor.ClaimLost, errorOf(ann.RenewClaim(ctx, renewal)))

		released := ann.holdNode(aCom)
		ann.letGo(released)
		ann.letGo(released)
		broken := ann.holdNode(aCom)
		require.NoError(t, errorOf(root.ReleaseClaim(ctx, conductor.ReleaseRequest{ClaimID: root.overview().Claims[0].ClaimID, Force: true})))
		for how, ended := range map[string]*conductor.Lease{"expired": lease, "was released": released, `was broken by "root"`: broken} {
			assert.Contains(t, ann.refused(conductor.ClaimLost, "update_node", bump(aCom), under(ended)).Message, how)
		}
		bob.do("update_node", bump(aCom))
	})
}

type grant struct {
	lease *conductor.Lease
	err   error
}

// waitInLine asks for a region in the background, and returns once the request has its place.
func (a agent) waitInLine(ctx context.Context, region string) <-chan grant {
	a.t.Helper()
	request, granted := parsed[conductor.ClaimRequest]("%s", region), make(chan grant, 1)
	request.WaitSeconds = 50
	before := a.overview().TotalClaims
	go func() {
		lease, err := a.Claim(ctx, request)
		granted <- grant{lease, err}
	}()
	a.await("a place in the line", func() bool { return a.overview().TotalClaims > before })
	return granted
}

func waiterNames(waiters []conductor.Holder) []string {
	return each(waiters, func(h conductor.Holder) string { return h.AgentID })
}

func TestWaitersAreServedInArrivalOrderAcrossEngines(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		engines, ann := []*world{w.peer(), w}, w.agent("ann", "editor")
		lease := ann.holdNode(ann.domain("a.com"))
		names := numbered(4, "waiter%d")
		var grants []<-chan grant
		for i, name := range names {
			grants = append(grants, engines[i%2].agent(name, "editor").waitInLine(t.Context(), claimRegions["a"]))
		}
		assert.Equal(t, names, waiterNames(ann.do("update_node", bump(aCom), under(lease)).Waiters))
		ann.letGo(lease)
		for i, name := range names {
			got := <-grants[i]
			require.NoError(t, got.err)
			assert.Equal(t, map[string]int64{aCom: int64(2 + i)}, got.lease.Versions)
			assert.Equal(t, strings.Join(names[i+1:], " "), strings.Join(waiterNames(got.lease.Waiters), " "))
			w.agent(name, "editor").do("update_node", bump(aCom), under(got.lease))
			w.agent(name, "editor").letGo(got.lease)
		}
	})
}

func TestAWideClaimIsNotStarved(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		ann.holdNode(aCom)
		wide := w.peer().agent("wide", "cleanup").waitInLine(t.Context(), claimRegions["all"])
		refusal := requireStatus(t, conductor.RegionBusy, errorOf(ann.tryHold("%s", claimRegions["b"])))
		assert.Equal(t, []string{"wide"}, waiterNames(refusal.Details["holders"].([]conductor.Holder)))
		ann.domain("c.com") // a place in the line blocks no write

		w.pass(121 * time.Second) // the holder died
		require.NoError(t, (<-wide).err)
	})
}

func TestAWaiterThatGivesUpLeavesTheLine(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "editor"), w.agent("bob", "editor")
		lease := ann.holdNode(aCom)
		requireStatus(t, conductor.RegionBusy, errorOf(bob.tryHold(`{"node_ids":[%q],"wait_seconds":0.02}`, aCom)))
		assert.Equal(t, 1, ann.overview().TotalClaims)

		ctx, cancel := context.WithCancel(t.Context())
		cancelled := bob.waitInLine(ctx, claimRegions["all"])
		behind := w.agent("cy", "editor").waitInLine(t.Context(), fmt.Sprintf(`{"node_ids":[%q]}`, bCom))
		cancel()
		requireStatus(t, conductor.Unavailable, (<-cancelled).err)
		renewed, err := ann.RenewClaim(t.Context(), conductor.RenewRequest{ClaimID: lease.ClaimID})
		require.NoError(t, err)
		assert.Empty(t, renewed.Waiters)
		require.NoError(t, (<-behind).err)
	})
}
