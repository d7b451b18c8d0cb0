package flow

import (
	"fmt"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// The kinds of decision.
const (
	Advance  = "advance"
	Complete = "complete"
	Stuck    = "stuck"
)

// Decision says what a run does after a step.
type Decision struct {
	// Kind is "advance" to another step, "complete", or "stuck" if no transition can be chosen.
	Kind string `json:"kind"`
	// TransitionID is the transition by which the run advances.
	TransitionID string `json:"transition_id,omitempty"`
	// TargetID is the step to which the run advances.
	TargetID string `json:"target_id,omitempty"`
	// Reason is a code, such as "guard_matched" or "ambiguous_guards", for why the run advances or is stuck.
	Reason string `json:"reason,omitempty"`
	// Message explains why the run is stuck.
	Message string `json:"message,omitempty"`
	// Postcondition is "met", "unmet", or "" if the step has none.
	Postcondition string `json:"postcondition,omitempty"`
}

// Next decides what follows a step that gave a result. If the postcondition holds and exactly one transition other
// than the fallback matches, the run takes it. If the postcondition fails or none matches, it takes the fallback.
// After a step without transitions the run is complete, and in every other case it is stuck.
//
// As in Omadia, ctx is the run's context before the result is recorded: a guard reads this visit's result as
// stepResult, while ctx.steps.<id> still holds the result of the previous visit.
func (g *Graph) Next(stepID string, result, ctx jsonx.Value) Decision {
	step := g.Step(stepID)
	if step == nil {
		return unknownStep(stepID)
	}
	root, verdict := newPathRoot(ctx, result), ""
	if step.Postcondition != nil {
		verdict = "unmet"
		if step.Postcondition.holds(root) {
			verdict = "met"
		}
	}
	decision := g.choose(step, root, verdict != "unmet")
	decision.Postcondition = verdict
	return decision
}

func (g *Graph) choose(step *Step, root *tree, met bool) Decision {
	fallback := g.fallbackOf(step)
	switch {
	case fallback == nil && step.FallbackTransitionID != "":
		return stuck("fallback_transition_missing",
			"step %q falls back on %q, which is not a transition", step.ID, step.FallbackTransitionID)
	case !met && fallback != nil:
		return advance(fallback, "postcondition_unmet_fallback")
	case !met:
		return stuck("postcondition_unmet_no_fallback",
			"the result of step %q does not meet its postcondition, and it has no fallbackTransitionId", step.ID)
	}
	outgoing := g.outgoing(step.ID)
	matched := slices.DeleteFunc(slices.Clone(outgoing), func(t Transition) bool {
		return t.ID == step.FallbackTransitionID || !t.Guard.holds(root)
	})
	switch {
	case len(matched) == 1:
		return advance(&matched[0], "guard_matched")
	case len(matched) > 1:
		return stuck("ambiguous_guards",
			"several transitions of step %q match (%s); make their guards exclude each other",
			step.ID, strings.Join(ids(matched), ", "))
	case fallback != nil:
		return advance(fallback, "no_transition_matched_fallback")
	case len(outgoing) == 0:
		return Decision{Kind: Complete}
	}
	return stuck("no_transition_no_fallback",
		"no transition of step %q matches, and it has no fallbackTransitionId", step.ID)
}

// Fallback decides what follows a step that gave no result, for the given reason. The run takes the step's fallback
// transition, ignoring its guard, or is stuck if there is none.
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
