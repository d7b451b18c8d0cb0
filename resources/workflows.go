package resources

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// AddWorkflows adds the resources of the toolset "workflows": the workflows, the open questions and their guide. It
// also adds the trace to the resource of a workflow's run. Call it after [Resources.AddRuns] and before
// [Resources.Register].
func (r *Resources) AddWorkflows(layer *workflows.Workflows) {
	r.workflows = layer
	r.guides = append(r.guides, guide{
		"references/workflows.md", "How to serve a queue, design a workflow, and pass on a person's answer.",
	})
	r.kinds = append(r.kinds,
		&kind{
			name: "workflows", segment: "workflows", relevant: onRuns, view: r.viewWorkflows,
			description: "Every workflow with its version and triggers, by name.",
		},
		&kind{
			name: "workflow", segment: "workflows", variable: "name", parameters: []string{"version"},
			relevant: onRuns, view: r.viewWorkflow, ids: r.workflowNames,
			description: "One workflow's steps and transitions, with a diagram.",
		},
		&kind{
			name: "awaits", segment: "awaits", relevant: onRuns, view: r.viewAwaits,
			description: "Questions that wait for people, and who may answer each. Oldest first.",
		})
}

func (r *Resources) firstWorkflows(
	ctx context.Context, who conductor.Identity, workspace string,
) ([]workflows.Workflow, error) {
	session, err := r.engine.Session(who, workspace)
	if err != nil || r.workflows == nil {
		return nil, err
	}
	list, err := r.workflows.List(ctx, session, workflows.ListRequest{Page: conductor.Page{Limit: maxListedWorkflows}})
	if err != nil {
		return nil, err
	}
	return list.Workflows, nil
}

func (r *Resources) workflowNames(ctx context.Context, session *conductor.Session) (names []string, _ error) {
	list, err := r.workflows.List(ctx, session, workflows.ListRequest{Page: conductor.Page{Limit: maxScanned}})
	if err != nil {
		return nil, err
	}
	for _, w := range list.Workflows {
		names = append(names, w.Name)
	}
	return names, nil
}

func (r *Resources) viewWorkflows(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	list, err := r.workflows.List(ctx, session, workflows.ListRequest{Page: at.page()})
	return &view{reply: list, state: list, write: func(d *document) {
		d.paragraph("# Workflows of %s", code(at.workspace))
		if len(list.Workflows) == 0 {
			d.paragraph("No workflows.")
		}
		for _, w := range list.Workflows {
			d.item("%s: %s", code(at.sibling("workflows", w.Name)), describeWorkflow(w))
			if w.Description != "" {
				d.detail("%s", excerpt(w.Description))
			}
		}
		d.nextPage(at, list.NextCursor)
	}}, err
}

func describeWorkflow(w workflows.Workflow) string {
	facts := []string{fmt.Sprint("version ", w.Version), "owned by " + code(w.Owner)}
	if w.Version == 0 {
		facts[0] = "only a draft"
	} else if w.HasDraft {
		facts = append(facts, "with a draft")
	}
	if !w.Enabled {
		facts = append(facts, "DISABLED")
	}
	if len(w.Triggers) > 0 {
		facts = append(facts, "triggered by "+codeList(w.Triggers))
	}
	return strings.Join(facts, ", ")
}

func (r *Resources) viewWorkflow(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	request := workflows.ListRequest{Name: at.id}
	if version := at.number("version"); version != nil {
		request.Version = *version
	}
	list, err := r.workflows.List(ctx, session, request)
	return &view{reply: list, state: list, write: func(d *document) {
		w := list.Workflows[0]
		d.paragraph("# Workflow %s", code(w.Name))
		d.paragraph("This is %s.", describeWorkflow(w))
		if skipped := w.SkippedTriggers; skipped != nil {
			d.paragraph("Its triggers started nothing %s, last at %s: %s",
				count(skipped.Count, "time"), formatTime(skipped.LastAt), excerpt(skipped.LastReason))
		}
		if w.Graph != nil {
			d.paragraph("It was published at %s, and acts with the rights of %s (%s).",
				formatTime(w.PublishedAt), code(w.PublishedBy), word(w.PublisherRole))
			writeWorkflowGraph(d, w.Graph)
		}
		if w.Draft != nil {
			d.paragraph("## Draft")
			d.paragraph("Revision %d, by %s at %s.",
				w.Draft.Revision, code(w.Draft.ChangedBy), formatTime(w.Draft.ChangedAt))
			writeWorkflowGraph(d, w.Draft.Graph)
		}
	}}, err
}

func writeWorkflowGraph(d *document, graph *workflows.Graph) {
	if graph.Description != "" {
		d.paragraph("%s", excerpt(graph.Description))
	}
	for _, step := range graph.Steps {
		d.item("%s: %s", code(step.ID), describeWorkflowStep(step))
		for _, t := range graph.Transitions {
			switch {
			case t.Source != step.ID:
			case t.ID == step.FallbackTransitionID:
				d.detail("falls back to %s", code(t.Target))
			case t.Guard != nil:
				d.detail("to %s if %s", code(t.Target), excerpt(jsonx.Encode(t.Guard)))
			default:
				d.detail("to %s", code(t.Target))
			}
		}
	}
	writeWorkflowDiagram(d, graph)
}

// describeWorkflowStep says what a step does. The step may come from a draft, and so lack what its kind needs.
func describeWorkflowStep(step flow.Step) string {
	switch {
	case step.Kind == flow.Agent:
		return "a task in the queue " + code(step.AgentID) + ": " + excerpt(step.Prompt)
	case step.Kind == flow.Action:
		return "calls " + code(step.ActionID)
	case step.Kind == flow.HumanStep && step.Human != nil:
		return "asks " + describePrincipal(step.Human.Principal) + ": " + excerpt(step.Human.Message)
	case step.Kind == flow.TimerStep && step.Timer != nil:
		return "waits " + code(step.Timer.Duration)
	}
	return "unfinished"
}

func describePrincipal(principal flow.Principal) string {
	if principal.Kind == "role" {
		return "the role " + code(principal.Ref)
	}
	return code(principal.Ref)
}

// writeWorkflowDiagram draws the steps and transitions. It leaves out a transition whose source or target is missing
// or is not drawn.
func writeWorkflowDiagram(d *document, graph *workflows.Graph) {
	lines, names := []string{"flowchart TD", `start(["start"])`}, map[string]string{}
	for i, step := range graph.Steps[:min(len(graph.Steps), maxDiagramItems)] {
		names[step.ID] = fmt.Sprint("n", i)
		lines = append(lines, fmt.Sprintf(`n%d["%s (%s)"]`, i, label(step.ID), label(step.Kind)))
	}
	if entry := names[graph.EntryStepID]; entry != "" {
		lines = append(lines, "start --> "+entry)
	}
	for _, t := range graph.Transitions[:min(len(graph.Transitions), maxDiagramItems)] {
		if names[t.Source] == "" || names[t.Target] == "" {
			continue
		}
		arrow := "-->"
		if graph.Step(t.Source).FallbackTransitionID == t.ID {
			arrow = "-.->"
		}
		lines = append(lines, fmt.Sprintf(`%s %s|"%s"| %s`, names[t.Source], arrow, label(t.ID), names[t.Target]))
	}
	d.paragraph("A dotted arrow is a fallback.")
	d.paragraph("```mermaid\n%s\n```", strings.Join(lines, "\n  "))
	if max(len(graph.Steps), len(graph.Transitions)) > maxDiagramItems {
		d.paragraph("The diagram shows the first %d steps and transitions.", maxDiagramItems)
	}
}

func (r *Resources) viewAwaits(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	list, err := r.workflows.Awaits(ctx, session, workflows.AwaitsRequest{Page: at.page()})
	if err != nil {
		return nil, err
	}
	shared := slices.Clone(list.Awaits)
	for i := range shared {
		shared[i].CanAnswer = false // this depends on the caller, and all subscribers share one state
	}
	return &view{reply: list, state: shared, write: func(d *document) {
		d.paragraph("# Awaits of %s", code(at.workspace))
		if len(list.Awaits) == 0 && list.NextCursor == "" {
			d.paragraph("Nothing waits for a person.")
		}
		for _, a := range list.Awaits {
			d.item("%s asks %s: %s", code(a.AwaitID), describePrincipal(a.Principal), excerpt(a.Message))
			d.detail("waits for %s of %s until %s",
				word(a.Quorum), cmp.Or(codeList(a.WaitingFor), "nobody"), formatTime(a.DeadlineAt))
			d.detail("step %s of %s, in %s",
				code(a.StepID), code(a.Workflow), code(at.sibling("runs", a.CorrelationID)))
		}
		d.nextPage(at, list.NextCursor)
	}}, nil
}
