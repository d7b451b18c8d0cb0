package console

import (
	"fmt"
	"slices"

	"graphconductor/conductor/workflows"
)

const traceShown = 50

// traceData is a run's path through its workflow.
type traceData struct {
	*workflows.Trace
	Chart *chart
	// Latest are the steps that are listed. The chart marks them all.
	Latest    []*workflows.Step
	Questions []question
}

func (v *visit) traceOf(id string) (*traceData, error) {
	trace, err := v.workflows().Trace(v.ctx(), v.session, id, true)
	if trace == nil {
		return nil, err
	}
	workflow, err := v.findWorkflow(trace.Name, trace.Version)
	if err != nil {
		return nil, err
	}
	open, err := v.awaits(workflows.AwaitsRequest{CorrelationID: id})
	if err != nil {
		return nil, err
	}
	data := &traceData{Trace: trace, Latest: trace.Steps[max(len(trace.Steps)-traceShown, 0):], Questions: questionsOf(open.Awaits)}
	data.Chart = draw(workflow.Graph, noLinks, data.markOf)
	return data, nil
}

// markOf gives a step its latest verdict, and fades what the run has not touched.
func (t *traceData) markOf(noun, id string) mark {
	visits := slices.DeleteFunc(slices.Clone(t.Steps), func(step *workflows.Step) bool {
		return noun == "step" && step.StepID != id || noun == "transition" && step.TransitionID != id
	})
	if len(visits) == 0 {
		return mark{Class: "untouched"}
	} else if noun == "transition" {
		return mark{Class: "taken"}
	}
	m := mark{"visited busy chosen", "now"}
	if verdict := visits[len(visits)-1].Verdict; verdict != "" {
		m = mark{"visited " + tone(verdict), inWords(verdict)}
	}
	if len(visits) > 1 {
		m.Badge += fmt.Sprint(" ×", len(visits))
	}
	return m
}
