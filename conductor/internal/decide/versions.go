package decide

import (
	"fmt"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

// maxMismatches is the maximum number of entities that a VERSION_CONFLICT refusal lists.
const maxMismatches = 20

// mismatch describes an entity that is not at the version that the caller expected. A VERSION_CONFLICT refusal
// lists these in details.mismatches.
type mismatch struct {
	ID       string `json:"id"`
	Expected int64  `json:"expected"`
	Actual   int64  `json:"actual"`
	// Merged is the id that the caller named, if that node has since been merged into the node ID.
	Merged string `json:"merged,omitempty"`
}

// checkVersions compares the command's expected_versions with the entities as they were before the command, and
// returns VERSION_CONFLICT if any is out of date. Otherwise it returns the set of ids that it checked.
func (d *draft) checkVersions(plan *admit.Plan) (map[string]bool, error) {
	before := d.state.graph()
	versioned := make(map[string]bool, len(plan.Expected))
	var stale []mismatch
	for _, expected := range plan.Expected {
		id := before.resolve(expected.Ref)
		versioned[id] = true
		actual := before.entity(id).LiveVersion()
		// If the named node was merged into another, its version cannot be compared with that node's. This is
		// always a conflict, even if the two numbers happen to be equal.
		if resolvedThroughMerge(expected.Ref, before.entity(id)) {
			stale = append(stale, mismatch{id, expected.Version, actual, expected.ID})
		} else if actual != expected.Version && !d.byID[id].appliesAdditively(expected.Version) {
			stale = append(stale, mismatch{id, expected.Version, actual, ""})
		}
	}
	if len(stale) == 0 {
		return versioned, nil
	}
	return nil, versionConflict(before, stale)
}

// versionConflict builds the VERSION_CONFLICT refusal. It includes the current state of the mismatched entities,
// so that the caller can redo its change without reading them again.
func versionConflict(before graph, stale []mismatch) error {
	shown := stale[:min(len(stale), maxMismatches)]
	current := []model.View{}
	for _, m := range shown {
		if entity := before.entity(m.ID); entity.Live() {
			current = append(current, entity.ViewWithin(model.MaxReplyBytes*3/4/len(shown)))
		}
	}
	first := stale[0]
	message := fmt.Sprintf("%s is at version %d, not %d (0 means that it does not exist)",
		model.Quoted(first.ID), first.Actual, first.Expected)
	if first.Merged != "" {
		message = model.Quoted(first.Merged) + " was merged into " + model.Quoted(first.ID) +
			": use that id and its version"
	}
	return model.Refuse(model.VersionConflict,
		"details.current has the entities as they are now. Redo your change on those, and resend with their versions.",
		"%s", message).
		With("current", current).With("mismatches", shown).With("total_mismatches", len(stale))
}

// appliesAdditively reports whether an update with merge_strategy "additive" may apply although the caller read
// the entity at an older version. It may if no property that it sets or unsets has changed since that version. It
// returns false for a nil edit.
func (e *edit) appliesAdditively(version int64) bool {
	if e == nil || e.strict || !e.before.Live() || version < e.before.MergeFloor || version > e.before.Version {
		return false
	}
	for name := range e.assigned {
		if e.before.Stamps[name].Version > version {
			return false
		}
	}
	return true
}

// checkRequiredVersions enforces the workspace's RequireVersions setting: a command that overwrites a property or
// deletes an entity must give the entity's expected version (its id is then in versioned) or hold a claim on it.
// Edges that are only deleted along with their node are exempt.
func (d *draft) checkRequiredVersions(outcomes []outcome, versioned map[string]bool) error {
	for _, result := range outcomes {
		id := result.change.ID
		removes := result.before.Live() && result.record.Verb != model.VerbPatch && d.byID[id].step != nil
		if !removes && len(result.change.Overwrote) == 0 || versioned[id] {
			continue
		}
		claim := d.guard.claim
		if claim != nil && covers(claim.Region, id, d.state.graph().coveringNodes(result.before)) {
			continue
		}
		return model.Refuse(model.VersionRequired,
			"Read it, then resend with expected_versions; or claim it and send the claim_id.",
			"this workspace needs a version or a claim to overwrite or delete %s", model.Quoted(id)).
			With("id", id).With("version", result.before.Version)
	}
	return nil
}
