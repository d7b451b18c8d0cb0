package torture

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func at(second int) time.Time { return epoch.Add(time.Duration(second) * time.Second) }

// validHistory returns a history that passes every check. It creates both nodes and their edge, updates one node
// without getting a reply, reads both, and deletes the first.
func validHistory() *history {
	a, b, first := cell(0).node(0), cell(0).node(1), [2]bool{true, false}
	both := pair{{exists: true, version: 1}, {exists: true, version: 1}}
	return &history{
		calls: []*call{
			{
				request:  request{action: put, sides: [2]bool{true, true}, name: "create"},
				response: response{done, both},
				sent:     at(0),
				returned: at(2),
				eventIDs: []string{"e1", "e1"},
			},
			{request: request{action: put, sides: first, expected: [2]int64{1}, name: "silent"}, sent: at(3)},
			{
				request:  request{action: read, name: "read"},
				response: response{done, pair{{true, 2, "silent"}, {true, 1, "create"}}},
				sent:     at(6),
				returned: at(7),
			},
			{
				request:  request{action: remove, sides: first, expected: [2]int64{2}, name: "delete"},
				response: response{done, pair{{version: 3}}},
				sent:     at(8),
				returned: at(10),
				eventIDs: []string{"e3"},
			},
			{
				request:  request{action: put, sides: first, expected: [2]int64{2}, name: "late"},
				response: response{outcome: stale},
				sent:     at(11),
				returned: at(12),
			},
			{
				request:    request{action: set, sides: first, name: "lost"},
				sent:       at(13),
				queuedAs:   "q",
				finalState: "dead_lettered",
			},
		},
		journal: []event{
			{1, "e1", "ann", "create", at(1), []change{
				{a, "created", 1}, {b, "created", 1}, {cell(0).edge(), "created", 1},
			}},
			{2, "e2", "ann", "silent", at(4), []change{{a, "updated", 2}}},
			{3, "e3", "ann", "delete", at(9), []change{{a, "deleted", 3}, {cell(0).edge(), "deleted", 2}}},
		},
		leases:   []lease{{"ann", a, at(3), at(5)}, {"bob", b, at(5), at(8)}},
		followed: [][]string{{"e1", "e2", "e3"}},
	}
}

func TestTheCheckerCatchesBadHistories(t *testing.T) {
	assert.Empty(t, runChecks(validHistory()))
	for name, bad := range map[string]struct {
		check   string
		corrupt func(*history)
	}{
		"a stale read": {"linearizable", func(h *history) {
			h.calls[2].sent, h.calls[2].returned = at(20), at(21)
		}},
		"a value that nobody wrote":  {"linearizable", func(h *history) { h.calls[2].nodes[0].value = "other" }},
		"half a batch":               {"linearizable", func(h *history) { h.calls[2].nodes[1] = node{} }},
		"a write at a stale version": {"linearizable", func(h *history) { h.calls[3].expected[0] = 1 }},
		"a false conflict":           {"linearizable", func(h *history) { h.calls[4].expected[0] = 0 }},
		"a version used twice":       {"linearizable", func(h *history) { h.calls[3].nodes[0].version = 2 }},
		"an effect with no event":    {"linearizable", func(h *history) { h.journal[1].name = "lost" }},
		"a lost write":               {"exactly once", func(h *history) { h.journal = h.journal[:2] }},
		"a resend applied again": {
			"exactly once", func(h *history) { h.journal = append(h.journal, event{seq: 4, id: "e4", name: "silent"}) },
		},
		"a resend answered anew": {"exactly once", func(h *history) { h.calls[0].eventIDs[1] = "e9" }},
		"a refused write applied": {
			"exactly once", func(h *history) { h.journal = append(h.journal, event{seq: 4, id: "e4", name: "late"}) },
		},
		"a queued command lost": {"exactly once", func(h *history) { h.calls[5].finalState = "" }},
		"a gap in seq":          {"no gaps", func(h *history) { h.journal[2].seq = 4 }},
		"an edge left behind": {
			"no dangling edge", func(h *history) { h.journal[2].changes = h.journal[2].changes[:1] },
		},
		"a write in another's claim": {"claims", func(h *history) { h.leases[0].agent = "bob" }},
		"an edge of a claimed node":  {"claims", func(h *history) { h.leases[1].until = at(10) }},
		"a write on a lapsed claim":  {"claims", func(h *history) { h.calls[1].leaseEnd = at(3) }},
		"a missed event":             {"subscribers", func(h *history) { h.followed[0] = []string{"e1", "e3"} }},
		"events out of order":        {"subscribers", func(h *history) { h.followed[0] = []string{"e1", "e3", "e2"} }},
	} {
		h := validHistory()
		bad.corrupt(h)
		assert.Contains(t, slices.Collect(maps.Keys(runChecks(h))), bad.check, name)
	}
}
