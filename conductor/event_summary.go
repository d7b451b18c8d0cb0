package conductor

import (
	"fmt"
	"strings"

	"graphconductor/conductor/internal/model"
)

// eventSummary returns the one line of text in Event.Summary.
func eventSummary(event *model.Event) string {
	text := changesSummary(event)
	switch metadata := event.Digest.Metadata; {
	case metadata.RevertedRun != "":
		return "reverted run " + metadata.RevertedRun + ": " + text
	case metadata.RevertedEvent != "":
		return fmt.Sprintf("reverted event %d: %s", model.SeqIn(metadata.RevertedEvent), text)
	case metadata.ApprovedBy != "":
		return text + ", approved by " + metadata.ApprovedBy
	}
	return text
}

// changesSummary spells out an event's only change, or counts its changes if there are several.
func changesSummary(event *model.Event) string {
	digest := event.Digest
	switch total := digest.Counts.Total(); {
	case total == 1:
		return formatChange(digest.First[0])
	case total > 1 && event.Type == "NODE_DELETED":
		return fmt.Sprintf("%s with its edges (%d)", formatChange(digest.First[0]), total-1)
	case event.Type == model.EventMerge:
		return "merged nodes into " + digest.First[0].ID + ": " + formatCounts(digest.Counts)
	case total > 1:
		return formatCounts(digest.Counts) + ", starting with " + formatEntity(digest.First[0])
	}
	return formatCounts(digest.Counts)
}

// formatCounts returns text such as "2 created, 1 deleted".
func formatCounts(counts model.Counts) string {
	var parts []string
	add := func(count int, op string) {
		if count > 0 {
			parts = append(parts, fmt.Sprint(count, " ", op))
		}
	}
	add(counts.Created, model.Created)
	add(counts.Updated, model.Updated)
	add(counts.Deleted, model.Deleted)
	add(counts.Unchanged, model.Unchanged)
	if len(parts) == 0 {
		return "no changes"
	}
	return strings.Join(parts, ", ")
}

func formatChange(change model.ChangeSummary) string {
	switch {
	case change.Op == model.Unchanged:
		return "left " + formatEntity(change) + " as it was"
	case len(change.Properties) > 0:
		return change.Op + " " + formatEntity(change) + " (" + strings.Join(change.Properties, ", ") + ")"
	}
	return change.Op + " " + formatEntity(change)
}

// formatEntity names a node by its id, and an edge by its ends and type.
func formatEntity(change model.ChangeSummary) string {
	if change.Kind == model.KindEdge {
		return change.SourceID + " -" + change.Type + "→ " + change.TargetID
	}
	return change.ID
}
