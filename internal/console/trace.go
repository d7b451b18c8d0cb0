package console

import (
	"fmt"
	"slices"

	"graphconductor/conductor/workflows"
)

const maxTraceSteps = 50

// traceData is a run's path through its workflow.
type traceData struct {
	*workflows.Trace
	Chart *chart
	// Latest are the most recent steps, which the table lists. The chart highlights all steps.
	Latest    []*workflows.Step
	Questions []question
}

// traceOf reads a run's trace, the workflow version that it follows and its open questions.
func (rc *requestContext) traceOf(id string) (*traceData, error) {
	trace, err := rc.workflows().Trace(rc.ctx(), rc.session, id, true)
	if trace == nil {
		return nil, err
	}
	workflow, err := rc.findWorkflow(trace.Name, trace.Version)
	if err != nil {
		return nil, err
	}
	open, err := rc.awaits(workflows.AwaitsRequest{CorrelationID: id})
	if err != nil {
		return nil, err
	}
	latest := trace.Steps[max(len(trace.Steps)-maxTraceSteps, 0):]
	data := &traceData{Trace: trace, Latest: latest, Questions: questionsOf(open.Awaits)}
	data.Chart = newChart(workflow.Graph, noLinks, data.highlightOf)
	return data, nil
}

// highlightOf shows each step's latest verdict, and fades the parts that the run has not reached.
func (t *traceData) highlightOf(part, id string) highlight {
	visits := slices.DeleteFunc(slices.Clone(t.Steps), func(step *workflows.Step) bool {
		return part == "step" && step.StepID != id || part == "transition" && step.TransitionID != id
	})
	if len(visits) == 0 {
		return highlight{Class: "untouched"}
	}
	if part == "transition" {
		return highlight{Class: "taken"}
	}
	h := highlight{"visited busy chosen", "now"}
	if verdict := visits[len(visits)-1].Verdict; verdict != "" {
		h = highlight{"visited " + stateClass(verdict), humanize(verdict)}
	}
	if len(visits) > 1 {
		h.Badge += fmt.Sprint(" ×", len(visits))
	}
	return h
}
