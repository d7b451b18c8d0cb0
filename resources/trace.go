package resources

import (
	"context"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

// tracedRun has the shape of the reply of read_run.
type tracedRun struct {
	runs.Run
	Workflow *workflows.Trace `json:"workflow,omitempty"`
}

// startedRun reads a started run, with its trace if it is a workflow's. It returns nil if id is only a correlation id
// that was never started.
func (r *Resources) startedRun(ctx context.Context, session *conductor.Session, id string) (*tracedRun, error) {
	run, err := r.runsOf(session).Started(ctx, id)
	if run == nil || err != nil {
		return nil, err
	}
	traced := &tracedRun{Run: *run}
	if r.workflows != nil && run.Kind == "workflow" {
		traced.Workflow, err = r.workflows.Trace(ctx, session, id, false)
	}
	return traced, err
}

func writeTrace(d *document, at address, run *tracedRun) {
	trace := run.Workflow
	if trace == nil {
		return
	}
	d.paragraph("It follows version %d of %s. Showing the last %d of %s:",
		trace.Version, code(at.sibling("workflows", trace.Name)), len(trace.Steps), count(trace.TotalSteps, "step"))
	for _, step := range trace.Steps {
		d.item("#%d %s %s (%s): %s",
			step.Number, formatTime(step.EnteredAt), code(step.StepID), step.Kind, describeOutcome(step))
		if step.Error != nil {
			d.detail("error: %s", excerpt(step.Error.Message))
		} else if len(step.Result) > 0 {
			d.detail("result: %s", excerpt(string(step.Result)))
		}
	}
	if w := trace.Waiting; w != nil && !run.Ended() {
		for _, fact := range [][2]string{
			{"queue", w.Queue}, {"leased by", w.LeasedBy}, {"await", w.AwaitID}, {"call", w.CallID},
			{"last problem", w.Problem},
		} {
			if fact[1] != "" {
				d.detail("%s: %s", fact[0], code(fact[1]))
			}
		}
		d.detail("until %s", formatTime(w.TimeoutAt))
	}
}

func describeOutcome(step *workflows.Step) string {
	switch {
	case step.Verdict == "":
		return "not ended"
	case step.TransitionID == "":
		return word(step.Verdict) + " by " + code(step.Actor)
	}
	return word(step.Verdict) + " by " + code(step.Actor) +
		", then " + code(step.TransitionID) + " to " + code(step.TargetID)
}
