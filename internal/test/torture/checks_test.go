package torture

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// checks holds the checks by name. Each returns the violations that it finds in a history. That the graph equals the
// replay of its journal is checked separately, by the verify command.
var checks = map[string]func(*history) []string{
	"linearizable": checkLinearizable, "exactly once": checkExactlyOnce, "no gaps": checkNoGaps,
	"no dangling edge": checkNoDanglingEdge, "claims": checkClaims, "subscribers": checkSubscribers,
}

// runChecks runs every check, and returns the first few violations of each that fails.
func runChecks(h *history) map[string][]string {
	failed := map[string][]string{}
	for name, check := range checks {
		if violations := check(h); len(violations) > 0 {
			failed[name] = violations[:min(len(violations), 5)]
		}
	}
	return failed
}

func checkExactlyOnce(h *history) (violations []string) {
	applied := map[string][]string{}
	for _, e := range h.journal {
		applied[e.name] = append(applied[e.name], e.id)
	}
	for _, c := range h.calls {
		events := applied[c.name]
		delete(applied, c.name)
		switch acknowledged := slices.Compact(slices.Clone(c.eventIDs)); {
		case len(events) > 1:
			violations = append(violations, fmt.Sprintf("%s was applied as %v", c.name, events))
		case len(acknowledged) > 0 && !slices.Equal(acknowledged, events):
			violations = append(violations,
				fmt.Sprintf("%s was acknowledged as %v, and the journal has %v", c.name, acknowledged, events))
		case c.outcome != done && c.outcome != unknown && len(events) > 0:
			violations = append(violations, c.name+" was refused, yet applied")
		case c.queuedAs != "" && c.finalState != []string{"dead_lettered", "applied"}[len(events)]:
			violations = append(violations,
				fmt.Sprintf("%s was queued and ended as %q, and the journal has %v", c.name, c.finalState, events))
		}
	}
	for name := range applied {
		violations = append(violations, fmt.Sprintf("the journal has %q, which nobody sent", name))
	}
	return violations
}

func checkNoGaps(h *history) (violations []string) {
	for i, e := range h.journal {
		if e.seq != int64(i+1) {
			return []string{fmt.Sprintf("event number %d has seq %d", i+1, e.seq)}
		}
	}
	return nil
}

// endsOf returns the two nodes of an edge. For a node's id it returns only that id.
func endsOf(id string) []string {
	number, err := strconv.Atoi(strings.TrimPrefix(id, "edge-"))
	if err != nil {
		return []string{id}
	}
	return []string{cell(number).node(0), cell(number).node(1)}
}

// checkNoDanglingEdge checks the graph after every event, not only after the last.
func checkNoDanglingEdge(h *history) (violations []string) {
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
			edge := edgeOf[c.id]
			if exists[edge] && slices.ContainsFunc(endsOf(edge), func(end string) bool { return !exists[end] }) {
				violations = append(violations, fmt.Sprintf("%s dangles after seq %d", edge, e.seq))
			}
		}
	}
	return violations
}

// groupTolerance is a tolerance for comparing times, because the events of one commit are timed microseconds apart.
const groupTolerance = time.Millisecond

func checkClaims(h *history) (violations []string) {
	leases, leaseEnds := map[string][]lease{}, map[string]time.Time{}
	for _, l := range h.leases {
		leases[l.node] = append(leases[l.node], l)
	}
	for _, c := range h.calls {
		leaseEnds[c.name] = c.leaseEnd
	}
	for _, e := range h.journal {
		if end := leaseEnds[e.name]; !end.IsZero() && e.at.After(end.Add(groupTolerance)) {
			violations = append(violations,
				fmt.Sprintf("seq %d carried a claim that had expired %v before", e.seq, e.at.Sub(end)))
		}
		for _, c := range e.changes {
			for _, id := range endsOf(c.id) {
				for _, l := range leases[id] {
					duringLease := e.at.After(l.from.Add(groupTolerance)) && e.at.Before(l.until)
					if c.op != "unchanged" && l.agent != e.agent && duringLease {
						violations = append(violations,
							fmt.Sprintf("seq %d by %s wrote %s inside the claim of %s", e.seq, e.agent, c.id, l.agent))
					}
				}
			}
		}
	}
	return violations
}

func checkSubscribers(h *history) (violations []string) {
	for i, seen := range h.followed {
		if !slices.EqualFunc(seen, h.journal, func(id string, e event) bool { return id == e.id }) {
			violations = append(violations, fmt.Sprintf(
				"subscriber %d saw %d events that are not the journal's %d in order", i, len(seen), len(h.journal)))
		}
	}
	return violations
}
