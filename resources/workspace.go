package resources

import (
	"context"
	"fmt"
	"strings"

	"graphconductor/conductor"
)

type workspaceList struct {
	Workspaces []conductor.WorkspaceInfo `json:"workspaces"`
	NextCursor string                    `json:"next_cursor,omitempty"`
}

func (r *Resources) viewWorkspaces(ctx context.Context, who conductor.Identity, at address) (*view, error) {
	held, err := r.engine.Workspaces(ctx, who)
	if err != nil {
		return nil, err
	}
	var list workspaceList
	list.Workspaces, list.NextCursor, err = pageOf(held, at.page())
	return &view{reply: list, state: list, write: func(d *document) {
		d.paragraph("# Workspaces")
		if len(held) == 0 {
			d.paragraph("None yet. A workspace is made by its first write.")
		}
		for _, w := range list.Workspaces {
			d.item("%s: %s, %s, %s, %d queued, %s", code(w.Workspace),
				count(w.Counts.Nodes, "node"), count(w.Counts.Edges, "edge"),
				count(w.Seq, "event"), w.QueueDepth, count(w.DeadLetterDepth, "dead letter"))
			d.detail("%s", code(address{workspace: w.Workspace}.sibling("timeline", "")))
		}
		d.nextPage(at, list.NextCursor)
	}}, err
}

// claimList uses the same JSON names as the reply of get_status.
type claimList struct {
	Claims     []conductor.ClaimInfo `json:"claims"`
	Total      int                   `json:"total_claims"`
	NextCursor string                `json:"next_cursor,omitempty"`
}

func viewClaims(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	claims, err := session.Claims(ctx)
	if err != nil {
		return nil, err
	}
	list := claimList{Total: len(claims)}
	list.Claims, list.NextCursor, err = pageOf(claims, at.page())
	// All subscribers share one state, so it leaves out the claim ids, which only some callers may see.
	state := append([]conductor.ClaimInfo{}, list.Claims...)
	for i := range state {
		state[i].ClaimID = ""
	}
	return &view{reply: list, state: []any{state, list.Total}, write: func(d *document) {
		d.paragraph("# Claims in %s", code(at.workspace))
		d.paragraph("%s, oldest first.", count(list.Total, "claim"))
		for _, claim := range list.Claims {
			writeClaim(d, claim)
		}
		d.nextPage(at, list.NextCursor)
	}}, err
}

func writeClaim(d *document, claim conductor.ClaimInfo) {
	if claim.State == "held" {
		d.item("%s in run %s holds %s until %s",
			code(claim.AgentID), code(claim.CorrelationID), describeClaimed(claim), formatTime(claim.ExpiresAt))
	} else {
		d.item("%s in run %s waits for %s", code(claim.AgentID), code(claim.CorrelationID), describeClaimed(claim))
	}
	if claim.Purpose != "" {
		d.detail("purpose: %s", excerpt(claim.Purpose))
	}
	if claim.ClaimID != "" {
		d.detail("claim id: %s", word(claim.ClaimID))
	}
}

func describeClaimed(claim conductor.ClaimInfo) string {
	if claim.WholeWorkspace {
		return "the whole workspace"
	}
	var parts []string
	ids := append(append([]string{}, claim.NodeIDs...), claim.EdgeIDs...)
	if len(ids) > 0 {
		parts = append(parts, codeList(ids))
	}
	if claim.TotalIDs > len(ids) {
		parts = append(parts, fmt.Sprintf("%d more", claim.TotalIDs-len(ids)))
	}
	if len(claim.EntityTypes) > 0 {
		parts = append(parts, "every node of type "+codeList(claim.EntityTypes))
	}
	return strings.Join(parts, " and ")
}

func viewQueue(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	list, err := session.Queue(ctx, at.page())
	return &view{reply: list, state: list, write: func(d *document) {
		d.paragraph("# Queue of %s", code(at.workspace))
		d.paragraph("%s waiting, first turn first.", count(list.Total, "command"))
		for _, entry := range list.Entries {
			d.item("%s %s, priority %d, expires %s",
				formatTime(entry.QueuedAt), describeSender(entry), entry.Priority, formatTime(entry.ExpiresAt))
			writeCommand(d, entry)
		}
		d.nextPage(at, list.NextCursor)
	}}, err
}

func viewDeadLetters(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	list, err := session.DeadLetters(ctx, at.page())
	return &view{reply: list, state: list, write: func(d *document) {
		d.paragraph("# Dead letters of %s", code(at.workspace))
		d.paragraph("%s, newest first. The tools dlq_retry and dlq_dismiss settle one.",
			count(list.Total, "dead letter"))
		for _, entry := range list.Entries {
			d.item("%s %s: %s after %s",
				formatTime(entry.FailedAt), describeSender(entry),
				word(entry.FailureReason), count(entry.Attempts, "attempt"))
			d.detail("why: %s", excerpt(entry.FailureMessage))
			writeCommand(d, entry)
		}
		d.nextPage(at, list.NextCursor)
	}}, err
}

func describeSender(entry conductor.CommandInfo) string {
	return fmt.Sprintf("%s from %s in run %s", word(entry.CommandID), code(entry.AgentID), code(entry.CorrelationID))
}

func writeCommand(d *document, entry conductor.CommandInfo) {
	d.detail("%s", excerpt(string(entry.Command)))
	if entry.Notice != "" {
		d.detail("%s", entry.Notice)
	}
}

func viewTypes(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	list, err := session.DescribeTypes(ctx, conductor.TypesRequest{Page: at.page()})
	return &view{reply: list, state: list, write: func(d *document) {
		d.paragraph("# Entity types of %s", code(at.workspace))
		d.paragraph("The tool describe_types gives a type's whole schema.")
		for _, t := range list.Types {
			facts := []string{"generated ids"}
			if t.Key != "" {
				facts[0] = "key " + code(t.Key)
			}
			if len(t.Required) > 0 {
				facts = append(facts, "requires "+codeList(t.Required))
			}
			if !t.Builtin {
				facts = append(facts, "defined in this workspace")
			}
			d.item("%s: %s", word(t.Name), strings.Join(facts, "; "))
		}
		d.nextPage(at, list.NextCursor)
	}}, err
}
