package torture

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

type pair = [2]node

var cellModel = (&porcupine.NondeterministicModel{
	Init: func() []any { return []any{pair{}} },
	Step: func(state, input, output any) (next []any) {
		for _, after := range step(state.(pair), input.(request), output.(response)) {
			next = append(next, after)
		}
		return next
	},
	Equal: func(a, b any) bool { return a.(pair) == b.(pair) },
}).ToModel()

// step returns every state that a call can leave, and none if it could not have seen what it saw.
func step(state pair, asked request, saw response) []pair {
	if asked.action == read {
		return observe(state, saw.nodes)
	}
	possible, refusal := effects(state, asked)
	switch saw.outcome {
	case done:
		return slices.DeleteFunc(possible, func(after pair) bool { return !reports(state, after, saw.nodes) })
	case refused, refusal:
		return []pair{state}
	}
	return nil
}

func observe(state, seen pair) []pair {
	for side, now := range state {
		if now.exists && now.value == "" {
			state[side].value = seen[side].value
		}
		if now.exists && state[side] != seen[side] || !now.exists && seen[side].exists {
			return nil
		}
	}
	return []pair{state}
}

// effects returns what a write can make of a state, or why it must be refused.
func effects(state pair, asked request) ([]pair, outcome) {
	if asked.action == revert {
		// What a revert restores is the engine's own model test's to judge. Here it is any change.
		var possible []pair
		for _, a := range restorations(state[0]) {
			for _, b := range restorations(state[1]) {
				possible = append(possible, pair{a, b})
			}
		}
		return possible, refused
	}
	for side, now := range state {
		switch {
		case !asked.sides[side]:
		case asked.action == set && !now.exists:
			return nil, missing
		case asked.action != set && now.liveVersion() != asked.expected[side]:
			return nil, stale
		case asked.action == remove:
			state[side] = node{version: now.version + 1}
		default:
			state[side] = node{true, now.version + 1, asked.name}
		}
	}
	return []pair{state}, refused
}

func restorations(now node) []node {
	return []node{now, {exists: true, version: now.version + 1}, {version: now.version + 1}}
}

func reports(before, after, reported pair) bool {
	for side := range after {
		want := node{}
		if after[side].version != before[side].version {
			want = node{exists: after[side].exists, version: after[side].version}
		}
		if reported[side] != want {
			return false
		}
	}
	return true
}

// checkLinearizable asks Porcupine for one order of each cell's calls that fits both the model and
// the times at which they were sent and answered.
func checkLinearizable(h *history) []string {
	landed, byCell := h.landed(), map[cell][]porcupine.Operation{}
	for _, c := range h.calls {
		saw, returned := c.response, c.returned
		if c.outcome == unknown {
			saw, returned = landed[c.name].response(c.cell), landed[c.name].by
		}
		if saw.outcome != unknown && saw.outcome != refused {
			byCell[c.cell] = append(byCell[c.cell], porcupine.Operation{
				Input: c.request, Output: saw, Call: int64(c.sent.Sub(epoch)), Return: int64(returned.Sub(epoch)),
			})
		}
	}
	for _, c := range slices.Sorted(maps.Keys(byCell)) {
		if result := porcupine.CheckOperationsTimeout(cellModel, byCell[c], time.Minute); result != porcupine.Ok {
			return []string{fmt.Sprintf("cell %d: its %d calls are not shown to be linearizable (%s)", c, len(byCell[c]), result)}
		}
	}
	return nil
}

// epoch makes times monotonic.
var epoch = time.Now()

// landing is an event, with a time by which it had surely happened.
type landing struct {
	*event
	by time.Time
}

// landed settles the calls with no answer, each of which may or may not have happened. Trying both for
// hundreds of them would never end, so the journal says which; if it is wrong, the reads no longer fit.
// An event happened before any later one was acknowledged.
func (h *history) landed() map[string]landing {
	acknowledged := map[string]time.Time{}
	for _, c := range h.calls {
		if c.outcome == done {
			acknowledged[c.name] = c.returned
		}
	}
	landed, earliest := map[string]landing{}, epoch.Add(24*time.Hour)
	for _, e := range slices.Backward(h.journal) {
		landed[e.name] = landing{&e, earliest}
		if at, ok := acknowledged[e.name]; ok && at.Before(earliest) {
			earliest = at
		}
	}
	return landed
}

// response is the answer that the call would have had.
func (l landing) response(c cell) (saw response) {
	if l.event == nil {
		return saw
	}
	saw.outcome = done
	for _, changed := range l.changes {
		if side := slices.Index([]string{c.node(0), c.node(1)}, changed.id); side >= 0 && changed.op != "unchanged" {
			saw.nodes[side] = node{exists: changed.op != "deleted", version: changed.version}
		}
	}
	return saw
}
