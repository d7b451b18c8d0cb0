package flow

import (
	"fmt"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// The kinds of decision.
const Advance, Complete, Stuck = "advance", "complete", "stuck"

// Decision is what follows a step.
type Decision struct {
	Kind         string `json:"kind"`
	TransitionID string `json:"transition_id,omitempty"`
	TargetID     string `json:"target_id,omitempty"`
	// Reason is why the run advances, or the code of why it is stuck.
	Reason  string `json:"reason,omitempty"`
	Message string `json:"message,omitempty"`
	// Postcondition is "met", "unmet", or "" if the step has none.
	Postcondition string `json:"postcondition,omitempty"`
}

// Next decides by postcondition, then guards, then fallback; else the run is complete or stuck.
//
// As in Omadia, ctx is the context after Enter and BEFORE Record: a guard reads this visit's result
// as stepResult, while ctx.steps.<id> still holds that of the visit before.
func (g *Graph) Next(stepID string, result, ctx jsonx.Value) Decision {
	step := g.Step(stepID)
	if step == nil {
		return unknownStep(stepID)
	}
	facts, verdict := factsOf(ctx, result), ""
	if step.Postcondition != nil {
		if verdict = "unmet"; step.Postcondition.holds(facts) {
			verdict = "met"
		}
	}
	decision := g.choose(step, facts, verdict != "unmet")
	decision.Postcondition = verdict
	return decision
}

func (g *Graph) choose(step *Step, facts *tree, met bool) Decision {
	fallback := g.fallbackOf(step)
	switch {
	case fallback == nil && step.FallbackTransitionID != "":
		return stuck("fallback_transition_missing", "step %q falls back on %q, which is no transition", step.ID, step.FallbackTransitionID)
	case !met && fallback != nil:
		return advance(fallback, "postcondition_unmet_fallback")
	case !met:
		return stuck("postcondition_unmet_no_fallback", "the result of step %q does not meet its postcondition, and it has no fallbackTransitionId", step.ID)
	}
	outgoing := g.outgoing(step.ID)
	matched := slices.DeleteFunc(slices.Clone(outgoing), func(t Transition) bool {
		return t.ID == step.FallbackTransitionID || !t.Guard.holds(facts)
	})
	switch {
	case len(matched) == 1:
		return advance(&matched[0], "guard_matched")
	case len(matched) > 1:
		return stuck("ambiguous_guards", "several transitions of step %q match (%s); make their guards exclude each other", step.ID, strings.Join(ids(matched), ", "))
	case fallback != nil:
		return advance(fallback, "no_transition_matched_fallback")
	case len(outgoing) == 0:
		return Decision{Kind: Complete}
	}
	return stuck("no_transition_no_fallback", "no transition of step %q matches, and it has no fallbackTransitionId", step.ID)
}

// Fallback leaves a step that gave no result: by its fallback, whose guard is not read, or else stuck.
func (g *Graph) Fallback(stepID, reason string) Decision {
	step := g.Step(stepID)
	if step == nil {
		return stuck(reason, "%s", unknownStep(stepID).Message)
	}
	if fallback := g.fallbackOf(step); fallback != nil {
		return advance(fallback, reason)
	}
	return stuck(reason, "step %q gave no result (%s), and has no fallback transition", stepID, reason)
}

func (g *Graph) fallbackOf(step *Step) *Transition {
	if step.FallbackTransitionID == "" {
		return nil
	}
	return g.Transition(step.FallbackTransitionID)
}

func advance(t *Transition, reason string) Decision {
	return Decision{Kind: Advance, TransitionID: t.ID, TargetID: t.Target, Reason: reason}
}

func stuck(code, format string, args ...any) Decision {
	return Decision{Kind: Stuck, Reason: code, Message: fmt.Sprintf(format, args...)}
}

func unknownStep(id string) Decision { return stuck("unknown_step", "there is no step %q", id) }
