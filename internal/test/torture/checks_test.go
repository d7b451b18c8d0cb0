package torture

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// checks each return what is wrong with a history. That replay equals state is checked by `verify`.
var checks = map[string]func(*history) []string{
	"linearizable": checkLinearizable, "exactly once": checkExactlyOnce, "no gaps": checkNoGaps,
	"no dangling edge": checkNoDanglingEdge, "claims": checkClaims, "subscribers": checkSubscribers,
}

// judge returns the first faults of each check that fails.
func judge(h *history) map[string][]string {
	failed := map[string][]string{}
	for name, check := range checks {
		if faults := check(h); len(faults) > 0 {
			failed[name] = faults[:min(len(faults), 5)]
		}
	}
	return failed
}

func checkExactlyOnce(h *history) (faults []string) {
	applied := map[string][]string{}
	for _, e := range h.journal {
		applied[e.name] = append(applied[e.name], e.id)
	}
	for _, c := range h.calls {
		events := applied[c.name]
		delete(applied, c.name)
		switch acknowledged := slices.Compact(slices.Clone(c.eventIDs)); {
		case len(events) > 1:
			faults = append(faults, fmt.Sprintf("%s was applied as %v", c.name, events))
		case len(acknowledged) > 0 && !slices.Equal(acknowledged, events):
			faults = append(faults, fmt.Sprintf("%s was acknowledged as %v, and the journal has %v", c.name, acknowledged, events))
		case c.outcome != done && c.outcome != unknown && len(events) > 0:
			faults = append(faults, c.name+" was refused, yet applied")
		case c.queuedAs != "" && c.settledAs != []string{"dead_lettered", "applied"}[len(events)]:
			faults = append(faults, fmt.Sprintf("%s was queued and ended as %q, and the journal has %v", c.name, c.settledAs, events))
		}
	}
	for name := range applied {
		faults = append(faults, fmt.Sprintf("the journal has %q, which nobody sent", name))
	}
	return faults
}

func checkNoGaps(h *history) (faults []string) {
	for i, e := range h.journal {
		if e.seq != int64(i+1) {
			return []string{fmt.Sprintf("event number %d has seq %d", i+1, e.seq)}
		}
	}
	return nil
}

// endsOf returns the nodes of an edge's cell, or a node itself.
func endsOf(id string) []string {
	number, err := strconv.Atoi(strings.TrimPrefix(id, "edge-"))
	if err != nil {
		return []string{id}
	}
	return []string{cell(number).node(0), cell(number).node(1)}
}

// checkNoDanglingEdge looks at the graph after every event, not only the last.
func checkNoDanglingEdge(h *history) (faults []string) {
	exists, edgeOf := map[string]bool{}, map[string]string{}
	for _, e := range h.journal {
		for _, c := range e.changes {
			if c.op != "unchanged" {
				exists[c.id] = c.op != "deleted"
			}
			if ends := endsOf(c.id); len(ends) == 2 {
				edgeOf[c.id], edgeOf[ends[0]], edgeOf[ends[1]] = c.id, c.id, c.id
			}
		}
		for _, c := range e.changes {
			if edge := edgeOf[c.id]; exists[edge] && slices.ContainsFunc(endsOf(edge), func(end string) bool { return !exists[end] }) {
				faults = append(faults, fmt.Sprintf("%s dangles after seq %d", edge, e.seq))
			}
		}
	}
	return faults
}

// sameGroup covers the microseconds by which the events of one commit are set apart.
const sameGroup = time.Millisecond

func checkClaims(h *history) (faults []string) {
	leases, leaseEnds := map[string][]lease{}, map[string]time.Time{}
	for _, l := range h.leases {
		leases[l.node] = append(leases[l.node], l)
	}
	for _, c := range h.calls {
		leaseEnds[c.name] = c.leaseEnd
	}
	for _, e := range h.journal {
		if end := leaseEnds[e.name]; !end.IsZero() && e.at.After(end.Add(sameGroup)) {
			faults = append(faults, fmt.Sprintf("seq %d carried a claim that had expired %v before", e.seq, e.at.Sub(end)))
		}
		for _, c := range e.changes {
			for _, id := range endsOf(c.id) {
				for _, l := range leases[id] {
					if c.op != "unchanged" && l.agent != e.agent && e.at.After(l.from.Add(sameGroup)) && e.at.Before(l.until) {
						faults = append(faults, fmt.Sprintf("seq %d by %s wrote %s inside the claim of %s", e.seq, e.agent, c.id, l.agent))
					}
				}
			}
		}
	}
	return faults
}

func checkSubscribers(h *history) (faults []string) {
	for i, seen := range h.followed {
		if !slices.EqualFunc(seen, h.journal, func(id string, e event) bool { return id == e.id }) {
			faults = append(faults, fmt.Sprintf("subscriber %d saw %d events that are not the journal's %d in order", i, len(seen), len(h.journal)))
		}
	}
	return faults
}
