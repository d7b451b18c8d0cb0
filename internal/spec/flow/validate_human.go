package flow

import (
	"fmt"
	"slices"
	"strings"
)

func (v *validator) checkHuman(s *Step) {
	h := s.Human
	if h == nil {
		v.errors.addFor(s.subject(), "human_step_missing_config",
			"human is missing; give it a principal {kind, ref} and a message")
		return
	}
	if h.Deadline != "" && s.FallbackTransitionID == "" {
		v.errors.addFor(s.subject(), "deadline_without_fallback",
			"it has a deadline but nowhere to go after it; set fallbackTransitionId")
	}
	if h.Quorum == "all" && (h.Deadline == "" || s.FallbackTransitionID == "") {
		v.errors.addFor(s.subject(), "quorum_all_requires_deadline_fallback",
			"with the quorum all, one holder who never answers would block the run; "+
				"set human.deadline and fallbackTransitionId")
	}
	v.checkRole(s)
	v.checkDuration(s, "human.deadline", h.Deadline)
	v.checkDuration(s, "human.reminderInterval", h.ReminderInterval)
	v.checkSchema(s, "human.responseSchema", h.ResponseSchema)
	v.checkTemplate(s, "human.message", h.Message)
	v.checkTemplate(s, "human.principal.ref", h.Principal.Ref)
	v.checkTimeoutPath(s)
	if v.ignoresRejection(s) {
		v.warnings.addFor(s.subject(), "rejection_equals_approval", "the run takes the same path after yes and no; "+
			"if that is not meant, guard its transitions on stepResult.approved")
	}
}

// checkRole checks that the role a human step asks is known. A role that is a template is not known until a run.
func (v *validator) checkRole(s *Step) {
	role := s.Human.Principal.Ref
	if v.catalogue == nil || s.Human.Principal.Kind != "role" || placeholders.MatchString(role) ||
		slices.Contains(v.catalogue.Roles, role) {
		return
	}
	list := v.referenceProblems()
	list.addFor(s.subject(), "unknown_role_ref",
		"the role %q has no holders, so this step would take its fallback at once. "+
			"It is not a token's role: an admin names its holders with manage_workflows set_role. Or use another: %s",
		role, list.nearest(role, v.catalogue.Roles))
}

// checkTimeoutPath warns if a human step's time-out leads to the same step as one of its answers.
func (v *validator) checkTimeoutPath(s *Step) {
	fallback := v.fallbackOf(s)
	if fallback == nil {
		return
	}
	for _, t := range v.outgoing(s.ID) {
		if t.ID != fallback.ID && t.Target == fallback.Target {
			message := fmt.Sprintf("step %q: its fallback %q leads to the same step as %q; "+
				"make sure that a time-out should count as that answer", s.ID, fallback.ID, t.ID)
			v.warnings.add("timeout_equals_approval", message, s.ID, fallback.ID, t.ID)
			return
		}
	}
}

// ignoresRejection reports whether a run continues in the same way after a yes and a no. If the step's predicates
// read only stepResult.approved, it tries both answers. Otherwise it checks whether any of them reads the answer at
// all.
func (v *validator) ignoresRejection(s *Step) bool {
	outgoing, leaves := v.outgoing(s.ID), s.Postcondition.leaves()
	for _, t := range outgoing {
		if t.ID != s.FallbackTransitionID {
			leaves = append(leaves, t.Guard.leaves()...)
		}
	}
	if slices.ContainsFunc(leaves, func(p *Predicate) bool { return p.Path != "stepResult.approved" }) {
		readsAnswer := func(p *Predicate) bool { return strings.HasPrefix(p.Path, "stepResult") }
		return len(outgoing) > 0 && !slices.ContainsFunc(leaves, readsAnswer)
	}
	yes, no := v.Next(s.ID, humanResult("true"), nil), v.Next(s.ID, humanResult("false"), nil)
	return yes.Kind == Advance && yes.TargetID == no.TargetID
}
