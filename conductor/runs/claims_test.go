package runs_test

import (
	"testing"
	"time"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
)

func TestAWriteThatNamesOnlyItsClaimMeetsItsRunsDeadline(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{Passive: true}, func(t *testing.T, r RunClient) {
		r.Start("late", `"deadline_seconds":60`)
		lease := r.MustClaim(`{"node_ids":[%q],"correlation_id":"late","ttl_seconds":3600}`, DomainA)
		r.Do("create_node", NewDomain("a.com"), WithClaim(lease))
		r.Env.Advance(61 * time.Second)
		RequireNotActive(t, "failed", ErrorOf(r.Try("update_node", Increment(DomainA), WithClaim(lease))))
	})
}

func TestAClaimThatIsStillWaitingAllowsNoWrite(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		held := r.ClaimNode(DomainA)
		granted := r.JoinWaitQueue(t.Context(), `{"node_ids":["domain:a.com"]}`)
		r.Refused(conductor.ClaimLost, "create_node", NewDomain("a.com"),
			WithClaim(&conductor.Lease{ClaimID: r.Overview().Claims[1].ClaimID}))
		r.Release(held)
		r.Do("create_node", NewDomain("a.com"), WithClaim(Receive(t, granted).Lease))
	})
}
