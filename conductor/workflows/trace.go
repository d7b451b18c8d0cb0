package workflows

import (
	"context"
	"slices"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

const (
	stepsShown = 20
	// shownResultBytes is how much of each result a trace shows unasked, and wholeResultBytes how much of all when asked.
	shownResultBytes = 256
	wholeResultBytes = 4 << 20
)

// Trace is a workflow's run, step by step.
type Trace struct {
	Name       string           `json:"name"`
	Version    int64            `json:"version"`
	TriggerID  string           `json:"trigger_id,omitempty"`
	Parameters map[string]Value `json:"parameters,omitempty"`
	// Steps are the latest of TotalSteps, oldest first. The last may be under way.
	Steps      []*Step `json:"steps"`
	TotalSteps int64   `json:"total_steps"`
	// Waiting tells of the step under way.
	Waiting *Waiting `json:"waiting,omitempty"`
	// Context is set for a whole trace.
	Context Value `json:"context,omitempty"`
}

// Waiting is what a run's current step waits for.
type Waiting struct {
	StepID    string    `json:"step_id"`
	TimeoutAt time.Time `json:"timeout_at"`
	// An agent step has a Queue, and LeasedBy while an agent holds its task.
	Queue    string `json:"queue,omitempty"`
	LeasedBy string `json:"leased_by,omitempty"`
	AwaitID  string `json:"await_id,omitempty"`
	// CallID is the run of a worker's call. Problem is why the last attempt at an action failed.
	CallID  string `json:"call_id,omitempty"`
	Problem string `json:"problem,omitempty"`
}

// Trace returns nil for a run that is no workflow's. Unless whole, it has the last steps, with large results cut.
func (w *Workflows) Trace(ctx context.Context, s *conductor.Session, correlationID string, whole bool) (*Trace, error) {
	if err := model.CheckName("correlation_id", correlationID); err != nil {
		return nil, err
	}
	return read(ctx, w, s, func(tx *layer.Tx) (*Trace, error) {
		e := loadExecution(tx, correlationID)
		if e == nil {
			return nil, nil
		}
		trace := &Trace{Name: e.Version.Name, Version: e.Version.Number, TriggerID: e.TriggerID, Parameters: e.Parameters, TotalSteps: e.Steps}
		if trace.Steps = endedSteps(tx, correlationID, e.Steps, whole); e.Current != nil {
			trace.Steps, trace.Waiting = append(trace.Steps, &e.Current.Step), e.Current.waiting(tx)
		}
		if whole {
			trace.Context = e.Context
		}
		return trace, nil
	})
}

// endedSteps reads from the end in small batches, so that large results are cut as they come.
func endedSteps(tx *layer.Tx, runID string, last int64, whole bool) []*Step {
	steps, room := []*Step{}, wholeResultBytes
	for more := true; more; last, more = last-stepsShown, whole && last > stepsShown {
		for _, step := range layer.Records[Step](tx, "SELECT record FROM workflow_steps WHERE workspace = $1 AND correlation_id = $2 "+
			"AND number <= $3 AND number > $4 ORDER BY number DESC", runID, last, last-stepsShown) {
			if room -= len(step.Result); len(step.Result) > shownResultBytes && (!whole || room < 0) {
				step.Result = Value(jsonx.Encode(map[string]string{"cut": model.Excerpt(string(step.Result), shownResultBytes/2), "hint": "whole: true gives more."}))
			}
			steps = append(steps, step)
		}
	}
	slices.Reverse(steps)
	return steps
}

func (p *pending) waiting(tx *layer.Tx) *Waiting {
	waiting := &Waiting{StepID: p.StepID, TimeoutAt: p.TimeoutAt.Time(), Problem: p.Problem}
	switch p.Kind {
	case flow.HumanStep:
		waiting.AwaitID = p.Subject
	case flow.Action:
		waiting.CallID = p.Subject
	case flow.Agent:
		if t := loadTask(tx, p.Subject); t != nil {
			if waiting.Queue = t.Queue; t.AvailableAt > tx.Now {
				waiting.LeasedBy = t.Holder
			}
		}
	}
	return waiting
}
