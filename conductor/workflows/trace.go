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
	// maxTraceSteps is how many of a run's latest steps a trace has by default. A whole trace is read from the store
	// in batches of this size.
	maxTraceSteps = 20
	// maxTraceResultBytes is the size above which a trace by default replaces a step's result with an excerpt.
	maxTraceResultBytes = 256
	// maxWholeTraceBytes is the total size of the results that a whole trace gives in full, starting from the latest
	// step. Large results of older steps are replaced with excerpts.
	maxWholeTraceBytes = 4 << 20
)

// Trace lists the steps that a workflow's run has taken, and says what the run is waiting for.
type Trace struct {
	// Name and Version identify the workflow and the version of it that the run executes.
	Name    string `json:"name"`
	Version int64  `json:"version"`
	// TriggerID is the trigger that started the run. It is empty if a caller started the run directly.
	TriggerID  string           `json:"trigger_id,omitempty"`
	Parameters map[string]Value `json:"parameters,omitempty"`
	// Steps holds the run's latest steps, oldest first. The last of them may not have ended yet.
	Steps []*Step `json:"steps"`
	// TotalSteps counts all the steps that the run has entered, including those that Steps leaves out.
	TotalSteps int64 `json:"total_steps"`
	// Waiting describes the step that the run is at. It is nil if the run is not at any step.
	Waiting *Waiting `json:"waiting,omitempty"`
	// Context holds the run's input and the latest result of each step. It is set only in a whole trace.
	Context Value `json:"context,omitempty"`
}

// Waiting describes what the current step of a workflow's run is waiting for.
type Waiting struct {
	StepID    string    `json:"step_id"`
	TimeoutAt time.Time `json:"timeout_at"`
	// Queue is the queue that holds the task of an agent step.
	Queue string `json:"queue,omitempty"`
	// LeasedBy is the agent that currently has a lease on the task of an agent step, if any.
	LeasedBy string `json:"leased_by,omitempty"`
	// AwaitID identifies the [Await] of a human step.
	AwaitID string `json:"await_id,omitempty"`
	// CallID is the id of the child run through which an action step is calling a remote worker.
	CallID string `json:"call_id,omitempty"`
	// Problem says why the last attempt at an action step failed, if the step is being retried.
	Problem string `json:"problem,omitempty"`
}

// Trace returns the steps of a workflow's run. By default it returns the last 20 steps, and replaces large results
// with excerpts. If whole is true, it returns all the steps, up to 4 MiB of their results, and the run's context.
//
// If correlationID is not the id of a workflow's run, Trace returns nil and no error.
func (w *Workflows) Trace(ctx context.Context, s *conductor.Session, correlationID string, whole bool) (*Trace, error) {
	if err := model.CheckName("correlation_id", correlationID); err != nil {
		return nil, err
	}
	return read(ctx, w, s, func(tx *layer.Tx) (*Trace, error) {
		e := loadExecution(tx, correlationID)
		if e == nil {
			return nil, nil
		}
		trace := &Trace{
			Name:       e.Version.Name,
			Version:    e.Version.Number,
			TriggerID:  e.TriggerID,
			Parameters: e.Parameters,
			Steps:      loadEndedSteps(tx, correlationID, e.Steps, whole),
			TotalSteps: e.Steps,
		}
		if e.Current != nil {
			trace.Steps = append(trace.Steps, &e.Current.Step)
			trace.Waiting = e.Current.describeWaiting(tx)
		}
		if whole {
			trace.Context = e.Context
		}
		return trace, nil
	})
}

// loadEndedSteps returns a run's ended steps up to the step numbered last, oldest first. Unless whole is true, it
// returns only the latest batch. It reads backwards in small batches and shortens large results as it goes, so that
// it never holds all the results of a long run in memory.
func loadEndedSteps(tx *layer.Tx, runID string, last int64, whole bool) []*Step {
	const query = "SELECT record FROM workflow_steps WHERE workspace = $1 AND correlation_id = $2 " +
		"AND number <= $3 AND number > $4 ORDER BY number DESC"
	steps, resultBytes := []*Step{}, 0
	for {
		for _, step := range layer.Records[Step](tx, query, runID, last, last-maxTraceSteps) {
			resultBytes += len(step.Result)
			if len(step.Result) > maxTraceResultBytes && (!whole || resultBytes > maxWholeTraceBytes) {
				excerpt := model.Excerpt(string(step.Result), maxTraceResultBytes/2)
				step.Result = Value(jsonx.Encode(map[string]string{"cut": excerpt, "hint": "whole: true gives more."}))
			}
			steps = append(steps, step)
		}
		last -= maxTraceSteps
		if !whole || last <= 0 {
			break
		}
	}
	slices.Reverse(steps)
	return steps
}

func (c *currentStep) describeWaiting(tx *layer.Tx) *Waiting {
	waiting := &Waiting{StepID: c.StepID, TimeoutAt: c.TimeoutAt.Time(), Problem: c.Problem}
	switch c.Kind {
	case flow.HumanStep:
		waiting.AwaitID = c.Subject
	case flow.Action:
		waiting.CallID = c.Subject
	case flow.Agent:
		if t := loadTask(tx, c.Subject); t != nil {
			waiting.Queue = t.Queue
			if t.AvailableAt > tx.Now {
				waiting.LeasedBy = t.Holder
			}
		}
	}
	return waiting
}
