package conductor_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func TestRevertConflictsWithAWriteThatChangedNothing(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		s.set("ann", `{"p":1}`)
		again := s.set("bob", `{"p":1}`)
		require.Equal(t, []conductor.Change{{Kind: s.kind, ID: "it", Op: "unchanged", Version: 2}}, again.Changes)
		s.requireBlocked("ann", revertConflict("it", "p", again))
	})
}

func TestRevertOfAWriteThatChangedNothingNeverConflicts(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":1}`)
		s.set("ann", `{"p":1}`)
		s.createOr("ann", "merge", `{"p":1}`)
		s.set("bob", `{"p":2}`)
		s.revert("ann")
		s.requireProperties(`{"p":2}`)
	})
}

func TestRevertLeavesASetElementUntilBothItsRunsAreReverted(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{}`)
		for _, order := range [][2]string{{"ann", "bob"}, {"bob", "ann"}} {
			s.update("ann", `"add_to_set":{"tags":["x"]}`)
			s.update("bob", `"add_to_set":{"tags":["x"]}`)
			s.revert(order[0])
			s.requireProperties(`{"tags":["x"]}`)
			s.revert(order[1])
			s.requireProperties(`{}`)
		}
	})
}

func TestRevertConflictsWhereASetMeetsACommutativeUpdate(t *testing.T) {
	t.Parallel()
	const assign, commute = `"properties":{"n":5,"tags":["x"]}`, `"increment":{"n":1},"add_to_set":{"tags":["y"]}`
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{}`)
		for _, order := range [][2]string{{assign, commute}, {commute, assign}} {
			s.update("ann", order[0])
			later := s.update("bob", order[1])
			s.requireBlocked("ann", revertConflict("it", "n", later), revertConflict("it", "tags", later))
			s.revert("bob")
			s.revert("ann")
		}
	})
}

func TestRevertOfAnAddDoesNotConflictWithARemove(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"tags":[]}`)
		s.update("ann", `"add_to_set":{"tags":["x"]}`)
		s.update("bob", `"remove_from_set":{"tags":["x"]}`)
		s.revert("ann")
		s.revert("bob")
		s.requireProperties(`{"tags":[]}`)
	})
}

func TestRevertOfAnUpdateResurrectsNothingAndIsNotLost(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		s.set("ann", `{"p":1,"q":1}`)
		s.set("cy", `{"q":2}`)
		s.remove("bob")
		s.revert("ann")
		s.requireIDs()
		s.revert("bob")
		s.requireProperties(`{"p":0,"q":2}`)
	})
}

func TestRevertOfADeletedCreationResurrectsNothingAndIsNotLost(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{}`)
		s.remove("bob")
		s.revert("ann")
		s.requireIDs()
		s.revert("bob")
		s.requireIDs()
	})
}

func TestRevertKeepLeavesTheOthersValueAndTheRevertedOneNeverReturns(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		s.set("ann", `{"p":1,"q":1}`)
		s.revertWith("ann", "keep", revertConflict("it", "p", s.set("bob", `{"p":2}`)))
		s.requireProperties(`{"p":2}`)
		s.revert("bob")
		s.requireProperties(`{"p":0}`)
	})
}

func TestRevertKeepLeavesAnEntityAsCreatedUntilItCanGo(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{"p":1}`)
		s.set("ann", `{"p":2,"later":true}`)
		s.createNode("ann", "rest")
		s.revertWith("ann", "keep", revertConflict("it", "", s.set("bob", `{"q":3}`)))
		s.requireIDs("it")
		s.requireProperties(`{"p":1,"q":3}`)
		_ = s.requireRefused(conductor.AlreadyReverted, "ann")
		s.revert("bob")
		s.revert("ann")
		s.requireIDs()
		_ = s.requireRefused(conductor.AlreadyReverted, "ann")
	})
}

func TestRevertKeepLeavesTheEndsOfAKeptEdge(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.createNode("ann", "it")
		s.createEdge("ann", "kept", "it", "a")
		s.createEdge("ann", "rest", "it", "b")
		update := s.send("bob", "update_edge", `{"id":"kept","properties":{"p":1}}`)
		s.revertWith("ann", "keep", revertConflict("kept", "", update), revertConflict("it", "", update))
		s.requireIDs("it", "kept")
	})
}

func TestRevertForceWinsAPropertyAndRedoGivesItBack(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		s.set("ann", `{"p":1}`)
		forced := s.revertWith("ann", "force", revertConflict("it", "p", s.set("bob", `{"p":2,"q":2}`)))
		s.requireProperties(`{"p":0,"q":2}`)
		s.redo(forced)
		s.requireProperties(`{"p":2,"q":2}`)
	})
}

func TestRevertForceTakesOthersEdgesAndRedoGivesThemBack(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		s.create("ann", `{}`)
		update, link := s.set("bob", `{"p":1}`), s.createEdge("cy", "link", "a", "it")
		before := s.content()
		forced := s.revertWith("ann", "force", revertConflict("it", "", update), revertConflict("it", "", link))
		s.requireIDs()
		s.redo(forced)
		require.Equal(t, before, s.content())
	})
}

func TestRevertForceTakesBackAReusedID(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":1}`)
		s.remove("ann")
		forced := s.revertWith("ann", "force", revertConflict("it", "", s.create("bob", `{"q":2}`)))
		s.requireProperties(`{"p":1}`)
		s.redo(forced)
		s.requireProperties(`{"q":2}`)
	})
}

func TestRevertForceLeavesNoDanglingEdge(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.createNode("setup", "it")
		s.createEdge("setup", "to a", "it", "a")
		s.createEdge("setup", "to b", "it", "b")
		s.remove("ann")
		s.revertWith("ann", "force", revertConflict("to a", "", s.deleteNode("bob", "a")))
		s.requireIDs("it", "to b")
	})
}

func TestRevertForceLeavesNoTwoNodesWithOneKey(t *testing.T) {
	t.Parallel()
	for old, fresh := range map[string]string{"own": "domain:x.com", "domain:x.com": "own", "first": "second"} {
		t.Run(old, func(t *testing.T) {
			eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
				s.send("setup", "create_node",
					`{"id":"`+old+`","entity_type":"Domain","properties":{"domain":"x.com"}}`)
				s.createEdge("setup", "link", old, "a")
				s.deleteNode("ann", old)
				taken := s.send("bob", "create_node",
					`{"id":"`+fresh+`","entity_type":"Domain","properties":{"domain":"X.com"}}`)
				s.revertWith("ann", "force", revertConflict(old, "", taken), revertConflict("link", "", taken))
				s.requireIDs(fresh)
			})
		})
	}
}

func TestRevertOfEveryEventNewestFirstPassesThroughEachEarlierGraph(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		graphs, events := []string{s.content()}, []*conductor.Result{}
		note := func(event *conductor.Result) *conductor.Result {
			graphs, events = append(graphs, s.content()), append(events, event)
			return event
		}
		note(s.create("ann", `{"p":0}`))
		note(s.set("bob", `{"p":1}`))
		overwrite := note(s.set("cy", `{"p":2}`))
		forced := note(s.revertWith("bob", "force", revertConflict("it", "p", overwrite)))
		note(s.revertWith("ann", "keep", revertConflict("it", "", overwrite)))
		note(s.redo(forced))
		note(s.remove("dan"))
		note(s.revertWith("dan", "force", revertConflict("it", "", note(s.create("eve", `{}`)))))
		note(s.deleteNode("fay", "a"))
		for i := len(events) - 1; i >= 0; i-- {
			_, err := s.admin.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: events[i].EventID})
			require.NoError(t, err)
			require.Equal(t, graphs[i], s.content())
		}
	})
}
