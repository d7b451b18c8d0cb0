package flow

import (
	"fmt"
	"slices"
	"strings"
)

func (v *validator) checkHuman(s *Step) {
	h := s.Human
	if h == nil {
		v.errors.about(s.subject(), "human_step_missing_config", "human is missing; give it a principal {kind, ref} and a message")
		return
	}
	if h.Deadline != "" && s.FallbackTransitionID == "" {
		v.errors.about(s.subject(), "deadline_without_fallback", "it has a deadline but nowhere to go after it; set fallbackTransitionId")
	}
	if h.Quorum == "all" && (h.Deadline == "" || s.FallbackTransitionID == "") {
		v.errors.about(s.subject(), "quorum_all_requires_deadline_fallback", "with the quorum all, one silent holder would hold up the run; set human.deadline and fallbackTransitionId")
	}
	if role := h.Principal.Ref; v.catalogue != nil && h.Principal.Kind == "role" && !placeholders.MatchString(role) && !slices.Contains(v.catalogue.Roles, role) {
		list := v.mayArriveLater()
		list.about(s.subject(), "unknown_role_ref", "the role %q has no holders, so this step would take its fallback at once. "+
			"It is not a token's role: an admin names its holders with manage_workflows set_role. Or use another: %s", role, list.nearest(role, v.catalogue.Roles))
	}
	v.checkDuration(s, "human.deadline", h.Deadline)
	v.checkDuration(s, "human.reminderInterval", h.ReminderInterval)
	v.checkSchema(s, "human.responseSchema", h.ResponseSchema)
	v.checkTemplate(s, "human.message", h.Message)
	v.checkTemplate(s, "human.principal.ref", h.Principal.Ref)
	v.checkTimeoutPath(s)
	if v.ignoresRejection(s) {
		v.warnings.about(s.subject(), "rejection_equals_approval", "the run goes on alike after yes and no; if that is not meant, guard its transitions on stepResult.approved")
	}
}

func (v *validator) checkTimeoutPath(s *Step) {
	fallback := v.fallbackOf(s)
	if fallback == nil {
		return
	}
	for _, t := range v.outgoing(s.ID) {
		if t.ID != fallback.ID && t.Target == fallback.Target {
			v.warnings.add("timeout_equals_approval", fmt.Sprintf("step %q: its fallback %q leads where %q does; make sure that silence should count as that answer",
				s.ID, fallback.ID, t.ID), s.ID, fallback.ID, t.ID)
			return
		}
	}
}

// ignoresRejection tries both answers where nothing else decides, and otherwise asks whether the answer is read at all.
func (v *validator) ignoresRejection(s *Step) bool {
	outgoing, leaves := v.outgoing(s.ID), s.Postcondition.leaves()
	for _, t := range outgoing {
		if t.ID != s.FallbackTransitionID {
			leaves = append(leaves, t.Guard.leaves()...)
		}
	}
	if slices.ContainsFunc(leaves, func(p *Predicate) bool { return p.Path != "stepResult.approved" }) {
		return len(outgoing) > 0 && !slices.ContainsFunc(leaves, func(p *Predicate) bool { return strings.HasPrefix(p.Path, "stepResult") })
	}
	yes, no := v.Next(s.ID, humanResult("true"), nil), v.Next(s.ID, humanResult("false"), nil)
	return yes.Kind == Advance && yes.TargetID == no.TargetID
}
