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
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
)

var claimRegions = map[string]string{
	"a":       `{"node_ids":["domain:A.com"]}`,
	"b":       `{"node_ids":["domain:b.com"]}`,
	"a+1":     `{"node_ids":["domain:a.com"],"hops":1}`,
	"c+2":     `{"node_ids":["domain:c.com"],"hops":2}`,
	"bc":      `{"edge_ids":["bc"]}`,
	"unborn":  `{"node_ids":["domain:d.com"]}`,
	"ip":      `{"node_ids":["ip:192.0.2.1"]}`,
	"domains": `{"entity_types":["domain"]}`,
	"all":     `{"whole_workspace":true}`,
}

func TestWhatEachRegionCovers(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Peer().Agent("bob", "editor")
		CreateSampleGraph(ann)
		writes := map[string][2]string{
			"a":          {"update_node", Increment(DomainA)},
			"b":          {"update_node", Increment(DomainB)},
			"c":          {"update_node", Increment(DomainC)},
			"ip":         {"update_node", Increment("ip")},
			"ab":         {"update_edge", Increment("ab")},
			"bc":         {"delete_edge", IDOnly("bc")},
			"delete-b":   {"delete_node", IDOnly(DomainB)},
			"link-a":     {"create_edge", `{"source_id":"ip","target_id":"domain:a.com","edge_type":"X"}`},
			"new":        {"create_node", NewDomain("d.com")},
			"new-own-id": {"create_node", `{"entity_type":"Domain","id":"d","properties":{"domain":"d.com"}}`},
		}
		const near = "a b ab bc delete-b link-a"
		for region, covered := range map[string]string{
			"a":       "a ab delete-b link-a",
			"a+1":     near,
			"c+2":     near + " c",
			"bc":      "bc delete-b",
			"unborn":  "new new-own-id",
			"ip":      "ip link-a",
			"domains": near + " c new new-own-id",
			"all":     near + " c new new-own-id ip",
		} {
			lease := ann.MustClaim("%s", claimRegions[region])
			var busy []string
			for name, write := range writes {
				if _, err := bob.Try(write[0], write[1], `{"dry_run":true}`); err != nil {
					RequireStatus(t, conductor.RegionBusy, err)
					busy = append(busy, name)
					ann.Do(write[0], write[1], `{"dry_run":true}`, WithClaim(lease))
				}
			}
			assert.ElementsMatch(t, strings.Fields(covered), busy, region)
			assert.NotNil(t, bob.Entity(DomainA), "claims never block reads")
			ann.Release(lease)
		}
	})
}

func TestWhichRegionsOverlap(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		CreateSampleGraph(ann)
		for region, apart := range map[string]string{
			"a":       "b bc unborn ip",
			"a+1":     "unborn ip",
			"bc":      "a unborn ip",
			"unborn":  "a b a+1 c+2 bc ip",
			"domains": "ip",
			"all":     "",
		} {
			lease := ann.MustClaim("%s", claimRegions[region])
			var granted []string
			for name, request := range claimRegions {
				if second, err := bob.TryClaim("%s", request); err == nil {
					granted = append(granted, name)
					bob.Release(second)
				} else {
					RequireStatus(t, conductor.RegionBusy, err)
				}
			}
			assert.ElementsMatch(t, strings.Fields(apart), granted, region)
			ann.Release(lease)
		}

		ann.ClaimNode(DomainA)
		RequireStatus(t, conductor.RegionBusy, ErrorOf(bob.TryClaim(`{"node_ids":[%q,%q]}`, DomainC, DomainA)))
		assert.Equal(t, 1, ann.Overview().TotalClaims, "all or nothing")
	})
}

func TestAClaimCoversANodeUnderItsCustomIDAndItsKey(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Peer().Agent("bob", "editor")
		lease := ann.ClaimNode(DomainA)
		ann.Do("create_node", `{"entity_type":"Domain","id":"mine","properties":{"domain":"a.com"}}`, WithClaim(lease))
		for _, name := range []string{DomainA, "mine"} {
			RequireStatus(t, conductor.RegionBusy, ErrorOf(bob.TryClaim(`{"node_ids":[%q]}`, name)))
		}
		ann.Release(lease)

		lease = ann.ClaimNode(DomainA)
		assert.Equal(t, map[string]int64{"mine": 1}, lease.Versions)
		ann.Do("delete_node", IDOnly(DomainA), WithClaim(lease))
		bob.Refused(conductor.RegionBusy, "create_node", NewDomain("a.com"))
		RequireStatus(t, conductor.RegionBusy, ErrorOf(bob.TryClaim(`{"node_ids":[%q]}`, DomainA)))
	})
}

func TestAClaimIsRenewedExpiresIsReleasedOrIsBroken(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		bob := env.Agent("bob", "editor")
		root := env.Agent("root", "admin")
		ctx := t.Context()
		ann.Link(ann.CreateDomain("a.com"), ann.CreateDomain("b.com"))
		lease := ann.MustClaim(`{"node_ids":[%q,%q],"hops":1,"purpose":"look-up","correlation_id":"run"}`,
			DomainA, DomainD)
		assert.Equal(t, map[string]int64{DomainA: 1, DomainB: 1, DomainD: 0}, lease.Versions)
		assert.Equal(t, []conductor.Holder{{AgentID: "ann", Purpose: "look-up", ExpiresAt: lease.ExpiresAt}},
			bob.Refused(conductor.RegionBusy, "update_node", Increment(DomainA)).Details["holders"])
		assert.Empty(t, bob.Overview().Claims[0].ClaimID)
		ann.Refused(conductor.RegionBusy, "update_node", Increment(DomainA))
		bob.Refused(conductor.PermissionDenied, "update_node", Increment(DomainA), WithClaim(lease))
		ann.Refused(conductor.NotFound, "update_node", Increment(DomainA), `{"claim_id":"clm_unknown"}`)
		renewal := conductor.RenewRequest{ClaimID: lease.ClaimID}
		release := conductor.ReleaseRequest{ClaimID: lease.ClaimID}
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(bob.RenewClaim(ctx, renewal)))
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(root.ReleaseClaim(ctx, release)))

		for range 2 { // each write renews it
			env.Advance(90 * time.Second)
			result := ann.Do("update_node", Increment(DomainA), WithClaim(lease))
			assert.Equal(t, "run", result.CorrelationID)
			assert.WithinDuration(t, ann.EventOf(result).Timestamp.Add(120*time.Second), result.ClaimExpiresAt,
				time.Millisecond)
		}
		require.NoError(t,
			ErrorOf(ann.RenewClaim(ctx, conductor.RenewRequest{ClaimID: lease.ClaimID, TTLSeconds: 1000})))
		env.Advance(900 * time.Second)
		assert.Equal(t, "other",
			ann.Do("update_node", Increment(DomainA), WithClaim(lease), `{"correlation_id":"other"}`).CorrelationID)
		env.Advance(1000 * time.Second)
		RequireStatus(t, conductor.ClaimLost, ErrorOf(ann.RenewClaim(ctx, renewal)))

		released := ann.ClaimNode(DomainA)
		ann.Release(released)
		ann.Release(released)
		broken := ann.ClaimNode(DomainA)
		require.NoError(t, ErrorOf(root.ReleaseClaim(ctx,
			conductor.ReleaseRequest{ClaimID: root.Overview().Claims[0].ClaimID, Force: true})))
		for how, ended := range map[string]*conductor.Lease{
			"expired": lease, "was released": released, `was broken by "root"`: broken,
		} {
			assert.Contains(t,
				ann.Refused(conductor.ClaimLost, "update_node", Increment(DomainA), WithClaim(ended)).Message, how)
		}
		bob.Do("update_node", Increment(DomainA))
	})
}

func waiterNames(waiters []conductor.Holder) []string {
	return slicesx.Map(waiters, func(h conductor.Holder) string { return h.AgentID })
}

func TestWaitersAreServedInArrivalOrderAcrossEngines(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		engines, ann := []*Env{env.Peer(), env}, env.Agent("ann", "editor")
		lease := ann.ClaimNode(ann.CreateDomain("a.com"))
		names := Numbered(4, "waiter%d")
		var grants []<-chan Grant
		for i, name := range names {
			grants = append(grants, engines[i%2].Agent(name, "editor").JoinWaitQueue(t.Context(), claimRegions["a"]))
		}
		assert.Equal(t, names, waiterNames(ann.Do("update_node", Increment(DomainA), WithClaim(lease)).Waiters))
		ann.Release(lease)
		for i, name := range names {
			got := <-grants[i]
			require.NoError(t, got.Err)
			assert.Equal(t, map[string]int64{DomainA: int64(2 + i)}, got.Lease.Versions)
			assert.Equal(t, strings.Join(names[i+1:], " "), strings.Join(waiterNames(got.Lease.Waiters), " "))
			env.Agent(name, "editor").Do("update_node", Increment(DomainA), WithClaim(got.Lease))
			env.Agent(name, "editor").Release(got.Lease)
		}
	})
}

func TestAWideClaimIsNotStarved(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.ClaimNode(DomainA)
		wide := env.Peer().Agent("wide", "cleanup").JoinWaitQueue(t.Context(), claimRegions["all"])
		refusal := RequireStatus(t, conductor.RegionBusy, ErrorOf(ann.TryClaim("%s", claimRegions["b"])))
		assert.Equal(t, []string{"wide"}, waiterNames(refusal.Details["holders"].([]conductor.Holder)))
		// A request in the wait queue blocks no write.
		ann.CreateDomain("c.com")

		env.Advance(121 * time.Second) // the holder died
		require.NoError(t, (<-wide).Err)
	})
}

func TestAWaiterThatGivesUpLeavesTheWaitQueue(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		lease := ann.ClaimNode(DomainA)
		RequireStatus(t, conductor.RegionBusy, ErrorOf(bob.TryClaim(`{"node_ids":[%q],"wait_seconds":0.02}`, DomainA)))
		assert.Equal(t, 1, ann.Overview().TotalClaims)

		ctx, cancel := context.WithCancel(t.Context())
		cancelled := bob.JoinWaitQueue(ctx, claimRegions["all"])
		behind := env.Agent("cy", "editor").JoinWaitQueue(t.Context(), fmt.Sprintf(`{"node_ids":[%q]}`, DomainB))
		cancel()
		RequireStatus(t, conductor.Unavailable, (<-cancelled).Err)
		renewed, err := ann.RenewClaim(t.Context(), conductor.RenewRequest{ClaimID: lease.ClaimID})
		require.NoError(t, err)
		assert.Empty(t, renewed.Waiters)
		require.NoError(t, (<-behind).Err)
	})
}
