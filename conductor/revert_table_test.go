package conductor_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRevertOfASetRestoresTheOldValueAndKeepsOthersProperties(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("setup", `{"p":12345678901234567890123,"gone":{"z":1,"a":[2]}}`)
		s.update("ann", `"properties":{"p":2,"new":true},"unset":["gone"]`)
		s.set("bob", `{"q":"bob's"}`)
		s.revert("ann")
		require.Equal(t, `{"p":12345678901234567890123,"gone":{"z":1,"a":[2]},"q":"bob's"}`,
			string(s.admin.Entity("it").Properties))
	})
}

func TestRevertOfASetConflictsWithALaterWriteOfThatProperty(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":0,"q":0,"r":0}`)
		s.set("ann", `{"p":1,"q":1,"r":1}`)
		overwrite, unset := s.set("bob", `{"p":2}`), s.update("cy", `"unset":["q"]`)
		s.requireBlocked("ann", revertConflict("it", "p", overwrite), revertConflict("it", "q", unset))
	})
}

func TestRevertTakesOutOnlyItsOwnIncrementsAndSetChanges(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"n":100,"tags":["old","stale"]}`)
		s.update("ann", `"increment":{"n":1},"add_to_set":{"tags":["ann"]},"remove_from_set":{"tags":["old"]}`)
		s.update("bob", `"increment":{"n":10},"add_to_set":{"tags":["bob"]},"remove_from_set":{"tags":["stale"]}`)
		s.update("ann", `"increment":{"n":0.1}`)
		s.revert("ann")
		s.requireProperties(`{"n":110,"tags":["old","bob"]}`)
	})
}

func TestRevertRemovesACreationThatOthersLeftAlone(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("ann", `{"p":1}`)
		s.set("ann", `{"p":2}`)
		s.createNode("ann", "own")
		s.createEdge("ann", "own edge", "own", "a")
		s.send("bob", "update_node", `{"id":"a","properties":{"p":3}}`)
		require.Equal(t, 3, s.revert("ann").TotalChanges)
		s.requireIDs()
	})
}

func TestRevertOfACreationConflictsWithALaterUpdate(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{"p":1}`)
		s.requireBlocked("ann", revertConflict("it", "", s.update("bob", `"increment":{"q":1}`)))
	})
}

func TestRevertOfACreationConflictsWithALaterLink(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.createNode("ann", "source")
		s.createNode("ann", "target")
		out, in := s.createEdge("bob", "out", "source", "a"), s.createEdge("cy", "in", "a", "target")
		s.requireBlocked("ann", revertConflict("source", "", out), revertConflict("target", "", in))
	})
}

func TestRevertOfACreationConflictsWithALaterAssertion(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{"p":1}`)
		for _, ifExists := range []string{"skip", "merge"} {
			s.requireBlocked("ann", revertConflict("it", "", s.createOr(ifExists, ifExists, `{"p":1}`)))
			s.revert(ifExists)
		}
	})
}

func TestRevertOfADeleteBringsTheEntityBack(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("setup", `{"p":1}`)
		s.set("bob", `{"q":2}`)
		before := s.content()
		s.remove("ann")
		s.revert("ann")
		require.Equal(t, before, s.content())
	})
}

func TestRevertOfADeleteBringsBackOnlyTheEdgesDeletedAlongWithIt(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		s.createNode("setup", "it")
		s.createEdge("bob", "out", "it", "a")
		s.createEdge("bob", "in", "b", "it")
		s.createEdge("bob", "earlier", "it", "b")
		s.send("bob", "delete_edge", `{"id":"earlier"}`)
		before := s.content()
		s.remove("ann")
		s.revert("ann")
		s.requireIDs("it", "out", "in")
		require.Equal(t, before, s.content())
	})
}

func TestRevertOfADeleteConflictsWithAReusedID(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":1}`)
		s.remove("ann")
		s.requireBlocked("ann", revertConflict("it", "", s.create("bob", `{"p":2}`)))
	})
}

func TestRevertOfADeleteConflictsWithADeletedOtherEnd(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(_ *testing.T, s revertScenario) {
		s.createNode("setup", "it")
		s.createEdge("setup", "link", "it", "a")
		s.remove("ann")
		s.requireBlocked("ann", revertConflict("link", "", s.deleteNode("bob", "a")))
		s.requireBlocked("ann", revertConflict("link", "", s.createNode("cy", "a")))
	})
}

func TestRevertIgnoresLaterWorkThatWasItselfReverted(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("ann", `{"p":0}`)
		s.set("bob", `{"p":1}`)
		s.set("cy", `{"p":2}`)
		s.remove("dan")
		s.create("eve", `{"p":3}`)
		s.revert("eve")
		s.revert("dan")
		s.revert("cy")
		s.revert("bob")
		s.requireProperties(`{"p":0}`)
		s.revert("ann")
		s.requireIDs()
	})
}

func TestFiveRunsTouchTheSameNodesAndRevertingTheThirdLeavesTheOtherFour(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		for _, id := range []string{"a", "b"} {
			for i := 1; i <= 5; i++ {
				run := fmt.Sprint("run", i)
				s.send(run, "update_node", fmt.Sprintf(
					`{"id":%q,"properties":{%q:true},"add_to_set":{"by":[%[2]q,"all"]},"increment":{"n":%d}}`,
					id, run, 1<<i))
				s.createNode(run, id+run)
				s.createEdge(run, id+run+" edge", id, id+run)
			}
		}
		s.revert("run3")
		var want []string
		for _, id := range []string{"a", "b"} {
			require.JSONEq(t,
				`{"run1":true,"run2":true,"run4":true,"run5":true,"by":["run1","all","run2","run4","run5"],"n":54}`,
				string(s.admin.Entity(id).Properties))
			for _, run := range []string{"run1", "run2", "run4", "run5"} {
				want = append(want, id+run, id+run+" edge")
			}
		}
		s.requireIDs(want...)
	})
}
