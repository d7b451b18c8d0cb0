package conductor_test

import (
	"testing"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

func TestAWriteThatNamesOnlyItsClaimMeetsItsRunsDeadline(t *testing.T) {
	eachRunner(t, runs.Config{Passive: true}, func(t *testing.T, r runner) {
		r.start("late", `"deadline_seconds":60`)
		lease := r.hold(`{"node_ids":[%q],"correlation_id":"late","ttl_seconds":3600}`, aCom)
		r.do("create_node", newDomain("a.com"), under(lease))
		r.world.pass(61 * time.Second)
		requireNotActive(t, "failed", errorOf(r.try("update_node", bump(aCom), under(lease))))
	})
}

func TestAPlaceInLineIsNoClaimToWriteUnder(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		held := r.holdNode(aCom)
		granted := r.waitInLine(t.Context(), `{"node_ids":["domain:a.com"]}`)
		r.refused(conductor.ClaimLost, "create_node", newDomain("a.com"), under(&conductor.Lease{ClaimID: r.overview().Claims[1].ClaimID}))
		r.letGo(held)
		r.do("create_node", newDomain("a.com"), under(receive(t, granted).lease))
	})
}
