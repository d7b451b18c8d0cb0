package flow

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/schemas"
)

// MaxSteps bounds the steps that one run takes.
const MaxSteps = 1000

// Reasons for leaving a step by Fallback.
const TimerExpired, DeadlinePassed = "elapsed", "timed_out"

// Walk is a dry run.
type Walk struct {
	Path []WalkedStep `json:"path"`
	// Outcome is completed, stuck or step_limit.
	Outcome string `json:"outcome"`
	Message string `json:"message,omitempty"`
	// UnusedAnswers are for steps or visits that the walk never reached, or are misspelt.
	UnusedAnswers []string `json:"unused_answers,omitempty"`
}

// WalkedStep is one visit to a step, with its templates filled.
type WalkedStep struct {
	StepID  string      `json:"step_id"`
	Kind    string      `json:"kind"`
	Visit   int         `json:"visit"`
	Queue   string      `json:"queue,omitempty"`
	Prompt  string      `json:"prompt,omitempty"`
	Message string      `json:"message,omitempty"`
	Input   jsonx.Value `json:"input,omitempty"`
	// Unfilled are the paths that its templates read and found nothing at.
	Unfilled []string    `json:"unfilled,omitempty"`
	Result   jsonx.Value `json:"result,omitempty"`
	// Verdict is that of the postcondition: met, unmet, or "" if there is none.
	Verdict      string `json:"verdict,omitempty"`
	TransitionID string `json:"transition_id,omitempty"`
	Reason       string `json:"reason,omitempty"`
	// Cut says that texts and results are left out, since the walk had grown past 4 MiB.
	Cut bool `json:"cut,omitempty"`
}

// Walk runs the graph on supplied answers, keyed "step#visit" or "step". An unanswered agent or
// action gives {}, an unanswered human step times out, and a timer takes its fallback.
func (g *Graph) Walk(scope Scope, answers map[string]jsonx.Value) Walk {
	w := walker{graph: g, scope: scope, answers: answers, unused: maps.Clone(answers)}
	walk := Walk{Outcome: "step_limit", Message: fmt.Sprintf("the run did not end within %d steps; bound its loop with a guard on ctx.stepAttempts", MaxSteps)}
	decision := Decision{Kind: Advance, TargetID: g.EntryStepID}
	for decision.Kind == Advance && len(w.path) < MaxSteps {
		decision = w.visit(decision.TargetID)
	}
	switch decision.Kind {
	case Complete:
		walk = Walk{Outcome: "completed"}
	case Stuck:
		walk = Walk{Outcome: "stuck", Message: decision.Message}
	}
	walk.Path, walk.UnusedAnswers = orEmpty(w.path), slices.Sorted(maps.Keys(w.unused))
	return walk
}

type walker struct {
	graph           *Graph
	scope           Scope
	answers, unused map[string]jsonx.Value
	path            []WalkedStep
	shown           int // bytes of text in path
}

func (w *walker) visit(stepID string) Decision {
	step := w.graph.Step(stepID)
	if step == nil {
		return unknownStep(stepID)
	}
	walked := WalkedStep{StepID: step.ID, Kind: step.Kind, Cut: w.shown > document.MaxFilled}
	w.scope.Context, walked.Visit = Enter(w.scope.Context, step.ID)
	if !walked.Cut {
		walked.fill(step, w.scope)
	}
	result, decision := w.perform(step, walked.Visit)
	if !walked.Cut {
		walked.Result = result
	}
	walked.Verdict, walked.TransitionID, walked.Reason = decision.Postcondition, decision.TransitionID, decision.Reason
	w.shown += len(walked.Queue) + len(walked.Prompt) + len(walked.Message) + len(walked.Input) + len(walked.Result)
	w.path = append(w.path, walked)
	return decision
}

func (s *WalkedStep) fill(step *Step, scope Scope) {
	switch s.Unfilled = scope.Unfilled(step); {
	case step.Kind == Agent:
		s.Queue, s.Prompt, s.Input = scope.Text(step.AgentID), scope.Text(step.Prompt), scope.JSON(step.Input)
	case step.Kind == Action:
		s.Input = scope.JSON(step.Input)
	case step.Kind == HumanStep && step.Human != nil:
		s.Message = scope.Text(step.Human.Message)
	}
}

func (w *walker) perform(step *Step, visit int) (jsonx.Value, Decision) {
	if step.Kind == TimerStep {
		return nil, w.fallBack(step, TimerExpired, "{}")
	}
	result := w.answer(step.ID, visit)
	switch {
	case result == nil && step.Kind == HumanStep:
		return nil, w.fallBack(step, DeadlinePassed, `{"approved":false,"error":{"code":"TIMEOUT","message":"nobody answered"}}`)
	case result == nil:
		result = jsonx.Value("{}")
	case step.Kind == HumanStep:
		result = humanResult(string(result))
	case step.Kind == Agent && document.IsSet(step.ResultSchema) != "":
		if err := schemas.CheckValue(json.RawMessage(step.ResultSchema), json.RawMessage(result)); err != nil {
			return result, stuck("result_refused", "the answer for step %q does not follow its resultSchema: %v", step.ID, err)
		}
	}
	decision := w.graph.Next(step.ID, result, w.scope.Context)
	w.scope.Context = Record(w.scope.Context, step.ID, result)
	return result, decision
}

// fallBack leaves in the context what a real run would.
func (w *walker) fallBack(step *Step, reason, recorded string) Decision {
	w.scope.Context = Record(w.scope.Context, step.ID, jsonx.Value(recorded))
	return w.graph.Fallback(step.ID, reason)
}

func (w *walker) answer(stepID string, visit int) jsonx.Value {
	for _, key := range []string{stepID + "#" + strconv.Itoa(visit), stepID} {
		if answer, given := w.answers[key]; given {
			delete(w.unused, key)
			if raw := document.IsSet(answer); raw != "" {
				return jsonx.Value(raw)
			}
			return nil // null leaves one visit unanswered
		}
	}
	return nil
}

// humanResult always has approved, which only an explicit true sets.
func humanResult(answer string) jsonx.Value {
	result := objectOf(answer)
	result.Set("approved", strconv.FormatBool(answer == "true" || result.Get("approved") == "true"))
	return jsonx.Value(result.String())
}
