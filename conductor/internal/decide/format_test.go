package decide_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

var (
	eventNonce   = regexp.MustCompile(`(evt_\d+)_\w{12}`)
	generatedRun = regexp.MustCompile(`\brun_[a-z0-9]{16,}`)
)

// shortenIDs replaces generated ids with readable ones, which also stay the same when a transcript gains a case.
// An edge id that is derived from the edge's ends is shown as edge(SOURCE,TYPE,TARGET).
func (s *script) shortenIDs(output string) string {
	for name, id := range s.commandIDs {
		output = strings.ReplaceAll(output, id, name)
	}
	for id, e := range s.store.entities {
		if id == admit.EdgeID(e.SourceID, e.Type, e.TargetID) {
			output = strings.ReplaceAll(output, id, fmt.Sprintf("edge(%s,%s,%s)", e.SourceID, e.Type, e.TargetID))
		}
	}
	return generatedRun.ReplaceAllString(eventNonce.ReplaceAllString(output, "$1"), "(generated)")
}

// formatTime shows a time as the duration since the transcript began.
func formatTime(at time.Time) string { return "+" + at.Sub(startTime.Time()).String() }

// field returns " name=value", or "" if the value is zero or an empty list.
func field(name string, value any) string {
	text := fmt.Sprint(value)
	if slices.Contains([]string{"", "0", "false", "[]"}, text) {
		return ""
	}
	return " " + name + "=" + text
}

func (s *script) formatResult(result *model.Result, err error) string {
	if err != nil {
		return s.formatRefusal(err)
	}
	var out strings.Builder
	fmt.Fprint(&out, result.Status, field("seq", result.Seq), field("state", result.State))
	fmt.Fprintln(&out, field("reverted", result.Reverted)+field("dry_run", result.DryRun))
	for _, c := range result.Changes {
		fmt.Fprintf(&out, "  %s %s v%d", c.Op, c.ID, c.Version)
		fmt.Fprintln(&out, field("ref", c.Ref)+field("overwrote", c.Overwrote)+field("properties", c.Properties))
		if before, ok := result.Before[c.ID]; ok {
			fmt.Fprintf(&out, "    before %s\n", before.Properties)
		}
		if after, ok := result.After[c.ID]; ok {
			fmt.Fprintf(&out, "    after  %s\n", after.Properties)
		}
	}
	if !result.ClaimExpiresAt.IsZero() {
		fmt.Fprintln(&out, "  claim renewed until", formatTime(result.ClaimExpiresAt))
	}
	out.WriteString(formatConflicts(result.Conflicts))
	return out.String() + formatWaiters(result.Waiters) + formatNotice(result.Notice)
}

func (s *script) formatRefusal(err error) string {
	refusal, refused := errors.AsType[*model.Error](err)
	require.True(s.t, refused, "%s: %v", s.d.Pos, err)
	var out strings.Builder
	fmt.Fprintf(&out, "%v\n%s", refusal, formatConflicts(refusal.Conflicts))
	if !s.flag("details") {
		return out.String()
	}
	fmt.Fprintln(&out, "  hint:", refusal.Hint)
	for _, name := range slices.Sorted(maps.Keys(refusal.Details)) {
		fmt.Fprintf(&out, "  %s: %s\n", name, jsonx.Encode(refusal.Details[name]))
	}
	return out.String()
}

func formatConflicts(conflicts []model.Conflict) string {
	var out strings.Builder
	for _, c := range conflicts {
		property := field("property", c.Property)
		fmt.Fprintf(&out, "  conflict %s%s with %s of %s: %s\n", c.ID, property, c.EventID, c.AgentID, c.Reason)
	}
	return out.String()
}

func formatWaiters(waiters []model.Holder) string {
	var out strings.Builder
	for _, waiter := range waiters {
		fmt.Fprintln(&out, "  waiter", waiter.AgentID)
	}
	return out.String()
}

func formatNotice(notice string) string {
	if notice == "" {
		return ""
	}
	return "  notice: " + notice + "\n"
}

func (s *script) formatLease(lease *model.Lease, err error) string {
	if err != nil {
		return s.formatRefusal(err)
	}
	var out strings.Builder
	fmt.Fprintf(&out, "%s %s expires=%s\n", lease.ClaimID, lease.State, formatTime(lease.ExpiresAt))
	for _, id := range slices.Sorted(maps.Keys(lease.Versions)) {
		fmt.Fprintf(&out, "  %s v%d\n", id, lease.Versions[id])
	}
	return out.String() + formatWaiters(lease.Waiters) + formatNotice(lease.Notice)
}

func formatCommands(commands []*model.StoredCommand) string {
	var out strings.Builder
	for _, c := range commands {
		fmt.Fprint(&out, c.ID, " ", c.State, field("priority", c.Priority), field("attempts", c.Attempts))
		switch c.State {
		case model.StateQueued:
			fmt.Fprint(&out, field("blocked_by", c.BlockedBy), " wake=", formatTime(c.WakeAt.Time()))
		case model.StateApplied:
			fmt.Fprint(&out, " seq=", jsonx.ParseObject(c.Reply).Get("seq"))
		case model.StateDeadLettered:
			fmt.Fprint(&out, " ", c.FailureReason, ": ", c.FailureMessage)
		}
		fmt.Fprintln(&out)
	}
	return out.String()
}

func formatLoads(loads []model.Need) string {
	var out strings.Builder
	for _, need := range loads {
		fmt.Fprint(&out, "load", field("entities", distinct(need.Entities)), field("keys", distinct(need.Keys)))
		fmt.Fprint(&out, field("edges_of", distinct(need.EdgesOf)), field("receipts", need.Receipts))
		fmt.Fprint(&out, field("commands", distinct(need.Commands)), field("claims", distinct(need.Claims)))
		fmt.Fprintln(&out, field("events", distinct(need.Events))+field("runs", distinct(need.Runs)))
	}
	return out.String()
}

func distinct[T cmp.Ordered](values []T) []T {
	return slices.Compact(slices.Sorted(slices.Values(values)))
}

// printGraph lists the nodes and edges that exist, by id.
func (s *script) printGraph() string {
	var nodes, edges strings.Builder
	for _, e := range s.store.sortedEntities() {
		if e.IsNode() {
			fmt.Fprintf(&nodes, "%s v%d %s %s\n", e.ID, e.Version, e.Type, e.Properties)
		} else if e.IsEdge() {
			fmt.Fprintf(&edges, "%s v%d %s -%s-> %s %s\n",
				e.ID, e.Version, e.SourceID, e.Type, e.TargetID, e.Properties)
		}
	}
	return cmp.Or(nodes.String()+edges.String(), "empty")
}

// printJournal lists the events, oldest first.
func (s *script) printJournal() string {
	var out strings.Builder
	for _, e := range sortedCopies(s.store.events) {
		fmt.Fprint(&out, e.ID, " ", e.Type, field("agent", e.Agent), field("run", e.CorrelationID))
		fmt.Fprint(&out, field("approved_by", e.Digest.Metadata.ApprovedBy))
		fmt.Fprint(&out, field("undid", e.UndoRedo.Undid), field("redid", e.UndoRedo.Redid))
		fmt.Fprintln(&out, field("reverted_by", e.RevertedBy))
	}
	return cmp.Or(out.String(), "empty")
}

// printClaims lists the held and waiting claims, oldest first.
func (s *script) printClaims() string {
	var out strings.Builder
	for _, c := range s.store.liveClaims() {
		fmt.Fprintf(&out, "%s %s agent=%s expires=%s\n", c.ID, c.State, c.Agent, formatTime(c.ExpiresAt.Time()))
	}
	return cmp.Or(out.String(), "none")
}

// printCommands lists the queued commands in the order in which they would run, and then the dead letters.
func (s *script) printCommands() string {
	commands := append(s.store.commandsIn(model.StateQueued), s.store.commandsIn(model.StateDeadLettered)...)
	return cmp.Or(formatCommands(commands), "none")
}
