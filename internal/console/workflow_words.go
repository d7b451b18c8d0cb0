package console

import (
	"cmp"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// comparisons are the predicates of one path, in the order in which a form offers them.
var comparisons = []option{
	{"eq", "="}, {"ne", "≠"}, {"gt", ">"}, {"gte", "≥"}, {"lt", "<"}, {"lte", "≤"}, {"in", "is one of"}, {"matches", "matches"}, {"exists", "exists"},
}

func comparisonOf(op string) string {
	if at := slices.IndexFunc(comparisons, func(o option) bool { return o.Value == op }); at >= 0 {
		return comparisons[at].Label
	}
	return ""
}

// clauses writes a predicate for people, with a line for each part of an and or an or. A path into the
// step's own result goes without its prefix.
func clauses(p *flow.Predicate) (lines []string) {
	switch {
	case p == nil:
		return nil
	case p.Op == "not":
		return []string{"not (" + condition(p.Arg) + ")"}
	case comparisonOf(p.Op) != "":
		return []string{strings.TrimSpace(strings.TrimPrefix(p.Path, "stepResult.") + " " + comparisonOf(p.Op) + " " + string(p.Value))}
	case len(p.Args) == 0:
		return []string{cmp.Or(map[string]string{"and": "always", "or": "never"}[p.Op], p.Op)}
	}
	for i, arg := range p.Args {
		line := condition(arg)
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

func condition(p *flow.Predicate) string { return strings.Join(clauses(p), " ") }

// isoSpan leaves a duration that is not valid as it was written.
func isoSpan(iso string) string {
	if length := flow.Duration(iso); length > 0 {
		return span(length.Seconds())
	}
	return iso
}

func isFallback(source *flow.Step, t flow.Transition) bool {
	return source != nil && source.FallbackTransitionID == t.ID
}

// whenTaken says when a run takes a transition, and nothing if it always does.
func whenTaken(source *flow.Step, t flow.Transition) []string {
	switch {
	case !isFallback(source, t):
		return clauses(t.Guard)
	case source.Timer != nil:
		return []string{"after " + isoSpan(source.Timer.Duration)}
	case source.Human != nil && source.Human.Deadline != "":
		return []string{"otherwise,", "or after " + isoSpan(source.Human.Deadline)}
	}
	return []string{"otherwise"}
}

// doer says who or what does a step.
func doer(step flow.Step) string {
	switch {
	case step.Kind == flow.HumanStep && step.Human != nil && step.Human.Quorum == "all":
		return "ask all of " + step.Human.Principal.Ref
	case step.Kind == flow.HumanStep && step.Human != nil:
		return "ask " + step.Human.Principal.Ref
	case step.Kind == flow.TimerStep && step.Timer != nil:
		return "wait " + isoSpan(step.Timer.Duration)
	case step.Kind == flow.Action:
		return "call " + step.ActionID
	}
	return step.Kind + " " + step.AgentID
}

func triggerWords(t flow.Trigger) string {
	words := strings.TrimSpace(t.Kind + " " + t.Cron + t.EventID)
	if t.Kind == "graph" {
		words = "when " + cmp.Or(t.EntityType, "anything") + " is " + cmp.Or(t.Op, "changed")
	}
	if t.Filter != nil {
		words += ", if " + condition(t.Filter)
	}
	return words
}

// outline is a workflow as text, which also serves where the drawing cannot.
type outline struct {
	Steps    []stepLine
	Triggers []line
	// Strays are the transitions that leave no step.
	Strays []line
}

// line is a part of a workflow. Link leads to its form, in the editor.
type line struct{ ID, Words, Link, Target string }

type stepLine struct {
	line
	Kind, Text, Postcondition string
	IsEntry                   bool
	Exits                     []line
}

// linker gives the address of a step, a transition or a trigger, or "".
type linker func(noun, id string) string

func noLinks(string, string) string { return "" }

func outlineOf(graph *flow.Graph, link linker) (o outline) {
	exits := map[string][]line{}
	for _, t := range graph.Transitions {
		source := graph.Step(t.Source)
		exit := line{t.ID, strings.Join(whenTaken(source, t), " "), link("transition", t.ID), t.Target}
		if exits[t.Source] = append(exits[t.Source], exit); source == nil {
			o.Strays = append(o.Strays, exit)
		}
	}
	for _, step := range graph.Steps {
		text := step.Prompt
		if step.Human != nil {
			text = step.Human.Message
		} else if len(step.Input) > 0 {
			text = jsonx.Encode(step.Input)
		}
		o.Steps = append(o.Steps, stepLine{
			line{ID: step.ID, Words: doer(step), Link: link("step", step.ID)},
			step.Kind, text, condition(step.Postcondition), step.ID == graph.EntryStepID, exits[step.ID],
		})
	}
	for _, t := range graph.Triggers {
		o.Triggers = append(o.Triggers, line{ID: t.ID, Words: triggerWords(t), Link: link("trigger", t.ID)})
	}
	return o
}
