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

// Reasons for taking a step's fallback, as passed to Graph.Fallback.
const (
	TimerExpired   = "elapsed"
	DeadlinePassed = "timed_out"
)

// Walk is the result of a dry run.
type Walk struct {
	// Path lists the visits to steps, in order.
	Path []WalkedStep `json:"path"`
	// Outcome is "completed", "stuck", or "step_limit" if the run did not end within 1,000 steps.
	Outcome string `json:"outcome"`
	// Message explains an outcome other than "completed".
	Message string `json:"message,omitempty"`
	// UnusedAnswers are the keys of answers that are misspelt, or whose step or visit was never reached.
	UnusedAnswers []string `json:"unused_answers,omitempty"`
}

// WalkedStep is one visit to a step in a dry run, with the step's templates filled in.
type WalkedStep struct {
	// StepID is the id of the step.
	StepID string `json:"step_id"`
	// Kind is the kind of the step.
	Kind string `json:"kind"`
	// Visit counts the visits to this step, starting at 1.
	Visit int `json:"visit"`
	// Queue is the queue in which an agent step would offer its task.
	Queue string `json:"queue,omitempty"`
	// Prompt is the text of an agent step's task.
	Prompt string `json:"prompt,omitempty"`
	// Message is the question of a human step.
	Message string `json:"message,omitempty"`
	// Input is the input of an agent step or an action step.
	Input jsonx.Value `json:"input,omitempty"`
	// Unfilled lists up to ten paths that the step's templates read but that had no value.
	Unfilled []string `json:"unfilled,omitempty"`
	// Result is the step's result. It is nil for a timer and for an unanswered human step.
	Result jsonx.Value `json:"result,omitempty"`
	// Verdict is "met" or "unmet" if the step's postcondition was evaluated, and otherwise "".
	Verdict string `json:"verdict,omitempty"`
	// TransitionID is the transition taken after the step, or "" if the run ended there.
	TransitionID string `json:"transition_id,omitempty"`
	// Reason is the code for why that transition was taken, or why the run is stuck.
	Reason string `json:"reason,omitempty"`
	// Cut is true if the filled templates and the result are left out, because the walk had grown past 4 MiB.
	Cut bool `json:"cut,omitempty"`
}

// Walk simulates a run without calling anything. It takes each step's result from answers, under the key
// "step#visit" or else "step". Without an answer, an agent or action step gives {} and a human step times out. A
// timer step takes its fallback at once.
func (g *Graph) Walk(scope Scope, answers map[string]jsonx.Value) Walk {
	w := walker{graph: g, scope: scope, answers: answers, unused: maps.Clone(answers)}
	decision := Decision{Kind: Advance, TargetID: g.EntryStepID}
	for decision.Kind == Advance && len(w.path) < MaxSteps {
		decision = w.visit(decision.TargetID)
	}
	walk := Walk{Path: orEmpty(w.path), UnusedAnswers: slices.Sorted(maps.Keys(w.unused))}
	switch decision.Kind {
	case Complete:
		walk.Outcome = "completed"
	case Stuck:
		walk.Outcome, walk.Message = "stuck", decision.Message
	default:
		walk.Outcome = "step_limit"
		walk.Message = fmt.Sprintf(
			"the run did not end within %d steps; bound its loop with a guard on ctx.stepAttempts", MaxSteps)
	}
	return walk
}

type walker struct {
	graph           *Graph
	scope           Scope
	answers, unused map[string]jsonx.Value
	path            []WalkedStep
	outputBytes     int // bytes of text in path
}

func (w *walker) visit(stepID string) Decision {
	step := w.graph.Step(stepID)
	if step == nil {
		return unknownStep(stepID)
	}
	walked := WalkedStep{StepID: step.ID, Kind: step.Kind, Cut: w.outputBytes > document.MaxFilledBytes}
	w.scope.Context, walked.Visit = Enter(w.scope.Context, step.ID)
	if !walked.Cut {
		walked.fill(step, w.scope)
	}
	result, decision := w.perform(step, walked.Visit)
	if !walked.Cut {
		walked.Result = result
	}
	walked.Verdict, walked.TransitionID, walked.Reason = decision.Postcondition, decision.TransitionID, decision.Reason
	w.outputBytes += len(walked.Queue) + len(walked.Prompt) + len(walked.Message) +
		len(walked.Input) + len(walked.Result)
	w.path = append(w.path, walked)
	return decision
}

func (s *WalkedStep) fill(step *Step, scope Scope) {
	s.Unfilled = scope.Unfilled(step)
	switch {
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
		const timedOut = `{"approved":false,"error":{"code":"TIMEOUT","message":"nobody answered"}}`
		return nil, w.fallBack(step, DeadlinePassed, timedOut)
	case result == nil:
		result = jsonx.Value("{}")
	case step.Kind == HumanStep:
		result = humanResult(string(result))
	case step.Kind == Agent && document.NonNull(step.ResultSchema) != "":
		if err := schemas.CheckValue(json.RawMessage(step.ResultSchema), json.RawMessage(result)); err != nil {
			return result, stuck("result_refused",
				"the answer for step %q does not follow its resultSchema: %v", step.ID, err)
		}
	}
	decision := w.graph.Next(step.ID, result, w.scope.Context)
	w.scope.Context = Record(w.scope.Context, step.ID, result)
	return result, decision
}

// fallBack takes the step's fallback, after recording the result that a real run would record.
func (w *walker) fallBack(step *Step, reason, recorded string) Decision {
	w.scope.Context = Record(w.scope.Context, step.ID, jsonx.Value(recorded))
	return w.graph.Fallback(step.ID, reason)
}

func (w *walker) answer(stepID string, visit int) jsonx.Value {
	for _, key := range []string{stepID + "#" + strconv.Itoa(visit), stepID} {
		if answer, given := w.answers[key]; given {
			delete(w.unused, key)
			if raw := document.NonNull(answer); raw != "" {
				return jsonx.Value(raw)
			}
			return nil // null leaves one visit unanswered
		}
	}
	return nil
}

// humanResult turns an answer into an object with the member approved, which is true only for an explicit true.
func humanResult(answer string) jsonx.Value {
	result := objectOf(answer)
	result.Set("approved", strconv.FormatBool(answer == "true" || result.Get("approved") == "true"))
	return jsonx.Value(result.String())
}
