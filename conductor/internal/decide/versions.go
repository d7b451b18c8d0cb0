package decide

import (
	"fmt"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

const mismatchesShown = 20

type mismatch struct {
	ID       string `json:"id"`
	Expected int64  `json:"expected"`
	Actual   int64  `json:"actual"`
	// Merged is the id that was named, if that node is now part of this one.
	Merged string `json:"merged,omitempty"`
}

// checkVersions compares expected_versions with the state before the command. It returns the ids
// that were expected at some version.
func (d *draft) checkVersions(plan *admit.Plan) (map[string]bool, error) {
	before := d.state.graph()
	versioned := make(map[string]bool, len(plan.Expected))
	var stale []mismatch
	for _, expected := range plan.Expected {
		id := before.resolve(expected.Ref)
		versioned[id] = true
		actual := before.entity(id).LiveVersion()
		// A merged node's version says nothing of its heir's, even if the numbers are equal.
		if isHeirOf(expected.Ref, before.entity(id)) {
			stale = append(stale, mismatch{id, expected.Version, actual, expected.ID})
		} else if actual != expected.Version && !d.byID[id].mergesWith(expected.Version) {
			stale = append(stale, mismatch{id, expected.Version, actual, ""})
		}
	}
	if len(stale) == 0 {
		return versioned, nil
	}
	shown := stale[:min(len(stale), mismatchesShown)]
	current := []model.View{}
	for _, m := range shown {
		if entity := before.entity(m.ID); entity.Live() {
			current = append(current, entity.ViewWithin(model.MaxReplyBytes*3/4/len(shown)))
		}
	}
	first := stale[0]
	message := fmt.Sprintf("%s is at version %d, not %d (0 means that it does not exist)", model.Quoted(first.ID), first.Actual, first.Expected)
	if first.Merged != "" {
		message = model.Quoted(first.Merged) + " was merged into " + model.Quoted(first.ID) + ": use that id and its version"
	}
	return nil, model.Refuse(model.VersionConflict,
		"details.current has the entities as they are now. Redo your change on those, and resend with their versions.",
		"%s", message).
		With("current", current).With("mismatches", shown).With("total_mismatches", len(stale))
}

// mergesWith reports whether the edit is additive, and nothing that it assigns has changed since
// that version. It is safe on nil.
func (e *edit) mergesWith(version int64) bool {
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

// requireVersions enforces the workspace setting of that name.
func (d *draft) requireVersions(outcomes []outcome, versioned map[string]bool) error {
	for _, result := range outcomes {
		id := result.change.ID
		removes := result.before.Live() && result.record.Verb != model.VerbPatch && d.byID[id].step != nil
		if !removes && len(result.change.Overwrote) == 0 || versioned[id] {
			continue
		}
		if claim := d.guard.claim; claim != nil && covers(claim.Region, id, d.state.graph().ends(result.before)) {
			continue
		}
		return model.Refuse(model.VersionRequired, "Read it, then resend with expected_versions; or claim it and send the claim_id.",
			"this workspace needs a version or a claim to overwrite or delete %s", model.Quoted(id)).
			With("id", id).With("version", result.before.Version)
	}
	return nil
}
