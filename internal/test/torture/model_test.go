package torture

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

type pair = [2]node

// cellModel is the sequential specification of one cell, against which Porcupine checks the calls.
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

// step returns every state that a call can leave behind. It returns none if the response is impossible in this state.
func step(state pair, asked request, saw response) []pair {
	if asked.action == read {
		return observe(state, saw.nodes)
	}
	possible, refusal := effects(state, asked)
	switch saw.outcome {
	case done:
		return slices.DeleteFunc(possible, func(after pair) bool { return !matchesReply(state, after, saw.nodes) })
	case refused, refusal:
		return []pair{state}
	}
	return nil
}

// observe is step for a read. It also learns the value of a node that a revert restored.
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

// effects returns the states that a write can produce. If there are none, the outcome is the refusal to expect.
func effects(state pair, asked request) ([]pair, outcome) {
	if asked.action == revert {
		// The engine's model test checks what a revert restores. This model accepts any change.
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

// matchesReply tells whether a reply lists exactly the nodes that changed between two states.
func matchesReply(before, after, reported pair) bool {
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
	commits, byCell := h.commits(), map[cell][]porcupine.Operation{}
	for _, c := range h.calls {
		saw, returned := c.response, c.returned
		if c.outcome == unknown {
			saw, returned = commits[c.name].response(c.cell), commits[c.name].by
		}
		if saw.outcome != unknown && saw.outcome != refused {
			byCell[c.cell] = append(byCell[c.cell], porcupine.Operation{
				Input: c.request, Output: saw, Call: int64(c.sent.Sub(epoch)), Return: int64(returned.Sub(epoch)),
			})
		}
	}
	for _, c := range slices.Sorted(maps.Keys(byCell)) {
		if result := porcupine.CheckOperationsTimeout(cellModel, byCell[c], time.Minute); result != porcupine.Ok {
			return []string{
				fmt.Sprintf("cell %d: its %d calls are not shown to be linearizable (%s)", c, len(byCell[c]), result),
			}
		}
	}
	return nil
}

// epoch is the time from which all others are measured, so that they use the monotonic clock.
var epoch = time.Now()

// commit is an event, with a time by which it had certainly been committed.
type commit struct {
	*event
	by time.Time
}

// commits returns the journal's events by the name of their call. It resolves the calls that got no answer, each of
// which may or may not have been applied. Trying both cases for hundreds of calls would take too long, so the journal
// decides; if it is wrong, the reads are not linearizable. An event was committed before any later one was
// acknowledged, which bounds its time.
func (h *history) commits() map[string]commit {
	acknowledged := map[string]time.Time{}
	for _, c := range h.calls {
		if c.outcome == done {
			acknowledged[c.name] = c.returned
		}
	}
	commits, earliest := map[string]commit{}, epoch.Add(24*time.Hour)
	for _, e := range slices.Backward(h.journal) {
		commits[e.name] = commit{&e, earliest}
		if at, ok := acknowledged[e.name]; ok && at.Before(earliest) {
			earliest = at
		}
	}
	return commits
}

// response returns the answer that the call would have received.
func (l commit) response(c cell) (saw response) {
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
