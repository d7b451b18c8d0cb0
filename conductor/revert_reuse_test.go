package conductor_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// These histories use one id for several entities, or stack reverts on reverts.

func TestRevertRedoOfAnUpdateSparesAnotherEntityUnderThatID(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{"of":"ann"}`)
		first := s.revert("ann")
		s.create("bob", `{"of":"bob"}`)
		s.set("cy", `{"p":1}`)
		update := s.revert("cy")
		s.revert("bob")
		s.redo(first)
		s.redo(update)
		s.requireProperties(`{"of":"ann"}`)
	})
}

func TestRevertRedoOfADeleteSparesAnotherEntityUnderThatID(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{"of":"ann"}`)
		first := s.revert("ann")
		s.create("bob", `{"of":"bob"}`)
		s.remove("cy")
		deletion := s.revert("cy")
		s.revert("bob")
		s.redo(first)
		s.redo(deletion)
		s.requireProperties(`{"of":"ann"}`)
	})
}

func TestRevertReportsAnEntityThatALaterDeleteKeepsOut(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		s.remove("ann")
		s.create("ann", `{"p":1}`)
		conflict := revertConflict("it", "", s.remove("bob"))
		s.requireBlocked("ann", conflict)
		s.revertWith("ann", "force", conflict)
		s.requireProperties(`{"p":0}`)
	})
}

func TestRevertReachesTheHistoryOfAnEntityThatForceBroughtBack(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{"p":0}`)
		s.set("bob", `{"p":1}`)
		s.remove("cy")
		s.revertWith("cy", "force", revertConflict("it", "", s.create("dan", `{}`)))
		s.revert("bob")
		s.requireProperties(`{"p":0}`)
		s.revert("ann")
		s.requireIDs()
	})
}

func TestRevertOfACreationIgnoresTheValueThatAForcedRevertSet(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("ann", `{"p":0}`)
		s.set("bob", `{"p":1}`)
		s.revertWith("bob", "force", revertConflict("it", "p", s.set("cy", `{"p":2}`)))
		_, err := revertAs(s.admin, "cy", conductor.RevertOptions{OnConflict: "keep"})
		require.NoError(t, err)
		s.revert("ann")
		s.requireIDs()
	})
}

func TestRevertForceDoesNotBlameTheWriteThatItOverruled(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("ann", `{"p":0}`)
		s.set("bob", `{"p":1}`)
		s.revertWith("bob", "force", revertConflict("it", "p", s.set("cy", `{"p":2}`)))
		require.Equal(t, map[string]string{"p": "ann"}, s.authors())
	})
}

func TestRevertKeepDropsItsOwnValueWhenAnOlderWriteWasRedone(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{}`)
		older := s.set("ann", `{"p":1}`)
		undone := s.revert("ann")
		s.revertWith(undone.CorrelationID, "keep", revertConflict("it", "p", s.set("bob", `{"p":2}`)))
		s.revertWith("bob", "keep", revertConflict("it", "p", older))
		s.requireProperties(`{"p":1}`)
	})
}

func TestRevertRedoOfAWriteThatChangedNothingDoesNotOverwrite(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		conflict := revertConflict("it", "p", s.set("ann", `{"p":1}`))
		older := s.revert("ann")
		s.set("bob", `{"p":0}`)
		idle := s.revert("bob")
		s.redo(older)
		s.revertWith(idle.CorrelationID, "keep", conflict)
		s.requireProperties(`{"p":1}`)
	})
}

func TestRevertOfABatchThatChangedNothingOverallNeverConflicts(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		s.send("ann", "batch_mutation", `{"operations":[
			{"command_type":"update_node","payload":{"id":"it","properties":{"p":1}}},
			{"command_type":"update_node","payload":{"id":"it","properties":{"p":0}}}]}`)
		s.set("bob", `{"p":2}`)
		s.revert("ann")
		s.requireProperties(`{"p":2}`)
	})
}

func TestRevertKeepRemovesAnUncontestedReuseOfAContestedID(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{}`)
		update := s.set("bob", `{"p":1}`)
		s.remove("bob")
		s.create("ann", `{}`)
		s.revertWith("ann", "keep", revertConflict("it", "", update))
		s.requireIDs()
	})
}

func TestRevertKeepDoesNotHangAnEdgeOnTheNodeThatReplacedItsEnd(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{}`)
		s.createEdge("setup", "link", "it", "a")
		s.send("ann", "batch_mutation", `{"operations":[{"command_type":"delete_node","payload":{"id":"it"}},
			{"command_type":"create_node","payload":{"id":"it","entity_type":"Individual"}}]}`)
		update := s.set("bob", `{"p":1}`)
		s.revertWith("ann", "keep", revertConflict("it", "", update), revertConflict("link", "", update))
		s.requireIDs("it")
	})
}

func TestRevertJudgesAReusedEdgeIDByItsLatestRemoval(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.createEdge("ann", "link", "a", "b")
		s.send("bob", "delete_edge", `{"id":"link"}`)
		s.createNode("bob", "it")
		s.createEdge("bob", "link", "a", "it")
		s.send("ann", "delete_edge", `{"id":"link"}`)
		s.revert("ann")
		s.requireIDs("it", "link")
	})
}

func TestRevertBlamesTheAuthorOfAnEdgeWhoseEndItRemoves(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{}`)
		link := s.createEdge("bob", "link", "a", "it")
		s.remove("ann")
		s.requireBlocked("ann", revertConflict("link", "", link))
	})
}

func TestRevertFinishingARedoLeavesOutWhatWasRevertedMeanwhile(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("ann", `{"p":0}`)
		update := s.set("ann", `{"p":1}`)
		undone := s.revert("ann")
		s.revertWith(undone.CorrelationID, "keep", revertConflict("it", "", s.create("bob", `{}`)))
		_, err := s.admin.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: update.EventID})
		require.NoError(t, err)
		s.revert("bob")
		s.redo(undone)
		s.requireProperties(`{"p":0}`)
	})
}

func TestRevertAgainFinishesWhatCanGoThoughOtherLeftoversCannot(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.createNode("ann", "first")
		s.createNode("ann", "second")
		first := revertConflict("first", "", s.createEdge("bob", "to first", "a", "first"))
		second := revertConflict("second", "", s.createEdge("cy", "to second", "a", "second"))
		s.revertWith("ann", "keep", first, second)
		s.revert("bob")
		_ = s.requireRefused(conductor.AlreadyReverted, "ann")
		s.revertWith("ann", "keep", second)
		s.requireIDs("second", "to second")
		s.revertWith("ann", "force", second)
		s.requireIDs()
	})
}
