package console

import (
	"cmp"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// comparisons are the operators that test a single path, in the order in which a form offers them.
var comparisons = []option{
	{"eq", "="}, {"ne", "≠"}, {"gt", ">"}, {"gte", "≥"}, {"lt", "<"}, {"lte", "≤"},
	{"in", "is one of"}, {"matches", "matches"}, {"exists", "exists"},
}

// comparisonLabel returns an operator's label, or "" if it is not one of comparisons.
func comparisonLabel(op string) string {
	if at := slices.IndexFunc(comparisons, func(o option) bool { return o.Value == op }); at >= 0 {
		return comparisons[at].Label
	}
	return ""
}

// predicateLines formats a predicate as readable text, with one line for each operand of an "and" or an "or". The
// prefix "stepResult." is left off paths.
func predicateLines(p *flow.Predicate) (lines []string) {
	switch {
	case p == nil:
		return nil
	case p.Op == "not":
		return []string{"not (" + predicateText(p.Arg) + ")"}
	case comparisonLabel(p.Op) != "":
		path := strings.TrimPrefix(p.Path, "stepResult.")
		return []string{strings.TrimSpace(path + " " + comparisonLabel(p.Op) + " " + string(p.Value))}
	case len(p.Args) == 0:
		return []string{cmp.Or(map[string]string{"and": "always", "or": "never"}[p.Op], p.Op)}
	}
	for i, arg := range p.Args {
		line := predicateText(arg)
		if arg != nil && len(arg.Args) > 0 {
			line = "(" + line + ")"
		}
		if i > 0 {
			line = p.Op + " " + line
		}
		lines = append(lines, line)
	}
	return lines
}

func predicateText(p *flow.Predicate) string { return strings.Join(predicateLines(p), " ") }

// formatISODuration formats an ISO 8601 duration. It returns an invalid one as it was written.
func formatISODuration(iso string) string {
	if length := flow.Duration(iso); length > 0 {
		return formatDuration(length.Seconds())
	}
	return iso
}

func isFallback(source *flow.Step, t flow.Transition) bool {
	return source != nil && source.FallbackTransitionID == t.ID
}

// describeTransition returns lines that say when a run takes a transition, or none if it always does.
func describeTransition(source *flow.Step, t flow.Transition) []string {
	switch {
	case !isFallback(source, t):
		return predicateLines(t.Guard)
	case source.Timer != nil:
		return []string{"after " + formatISODuration(source.Timer.Duration)}
	case source.Human != nil && source.Human.Deadline != "":
		return []string{"otherwise,", "or after " + formatISODuration(source.Human.Deadline)}
	}
	return []string{"otherwise"}
}

// describeStep says who or what does a step.
func describeStep(step flow.Step) string {
	switch {
	case step.Kind == flow.HumanStep && step.Human != nil && step.Human.Quorum == "all":
		return "ask all of " + step.Human.Principal.Ref
	case step.Kind == flow.HumanStep && step.Human != nil:
		return "ask " + step.Human.Principal.Ref
	case step.Kind == flow.TimerStep && step.Timer != nil:
		return "wait " + formatISODuration(step.Timer.Duration)
	case step.Kind == flow.Action:
		return "call " + step.ActionID
	}
	return step.Kind + " " + step.AgentID
}

func describeTrigger(t flow.Trigger) string {
	text := strings.TrimSpace(t.Kind + " " + t.Cron + t.EventID)
	if t.Kind == "graph" {
		text = "when " + cmp.Or(t.EntityType, "anything") + " is " + cmp.Or(t.Op, "changed")
	}
	if t.Filter != nil {
		text += ", if " + predicateText(t.Filter)
	}
	return text
}

// outline is a workflow as text. It is shown beside the chart, and still works when the chart cannot be drawn.
type outline struct {
	Steps    []outlineStep
	Triggers []outlineItem
	// Orphans are the transitions whose source step does not exist.
	Orphans []outlineItem
}

// outlineItem is a step, a transition or a trigger. In the editor, Link opens its form.
type outlineItem struct{ ID, Description, Link, Target string }

type outlineStep struct {
	outlineItem
	Kind, Text, Postcondition string
	IsEntry                   bool
	Exits                     []outlineItem
}

// linkFunc returns the address of the form for a step, a transition or a trigger, or "" if it has none.
type linkFunc func(part, id string) string

func noLinks(string, string) string { return "" }

func outlineOf(graph *flow.Graph, link linkFunc) (o outline) {
	exits := map[string][]outlineItem{}
	for _, t := range graph.Transitions {
		source := graph.Step(t.Source)
		exit := outlineItem{t.ID, strings.Join(describeTransition(source, t), " "), link("transition", t.ID), t.Target}
		exits[t.Source] = append(exits[t.Source], exit)
		if source == nil {
			o.Orphans = append(o.Orphans, exit)
		}
	}
	for _, step := range graph.Steps {
		text := step.Prompt
		if step.Human != nil {
			text = step.Human.Message
		} else if len(step.Input) > 0 {
			text = jsonx.Encode(step.Input)
		}
		o.Steps = append(o.Steps, outlineStep{
			outlineItem{ID: step.ID, Description: describeStep(step), Link: link("step", step.ID)},
			step.Kind, text, predicateText(step.Postcondition), step.ID == graph.EntryStepID, exits[step.ID],
		})
	}
	for _, t := range graph.Triggers {
		item := outlineItem{ID: t.ID, Description: describeTrigger(t), Link: link("trigger", t.ID)}
		o.Triggers = append(o.Triggers, item)
	}
	return o
}
