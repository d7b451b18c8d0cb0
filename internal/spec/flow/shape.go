package flow

import (
	"cmp"
	"fmt"
	"slices"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
)

const (
	maxGraphSteps   = 500
	maxTransitions  = 2000
	maxTriggers     = 50
	maxTriggerDepth = 10
	maxIDBytes      = 128
	maxNameBytes    = 512 // of a queue, an action, a role, an event or a type
)

var (
	stepKinds    = []string{Agent, Action, HumanStep, TimerStep}
	triggerKinds = []string{"manual", "cron", "event", "graph", "webhook", "channel", "agent", "workflow"}
)

// shapeProblems checks each step, transition and trigger on its own, and the graph's limits. It works on the
// decoded graph, so it also covers graphs that were patched or built in Go.
func (g *Graph) shapeProblems() (found problems) {
	if err := g.checkCounts(); err != nil {
		found.add("shape", err.Error())
		return found
	}
	if g.EntryStepID == "" {
		found.add("shape", "entryStepId is missing; name the step that a run starts with")
	}
	checkEach(&found, "step", g.Steps, Step.shapeErrors)
	checkEach(&found, "transition", g.Transitions, Transition.shapeErrors)
	checkEach(&found, "trigger", g.Triggers, Trigger.shapeErrors)
	if err := parameters.CheckUses(g.Parameters); err != nil {
		found.add("shape", err.Error())
	}
	if found == nil {
		if err := g.checkStorable(); err != nil {
			found.add("shape", err.Error())
		}
	}
	return found
}

func (g *Graph) checkCounts() error {
	return cmp.Or(
		checkCount("steps", len(g.Steps), maxGraphSteps),
		checkCount("transitions", len(g.Transitions), maxTransitions),
		checkCount("triggers", len(g.Triggers), maxTriggers),
	)
}

func checkCount(field string, count, limit int) error {
	if count > limit {
		return fmt.Errorf("%s has %d entries, and the limit is %d; split the work", field, count, limit)
	}
	return nil
}

// checkStorable returns an error if the graph, once stored as JSON, could not be read again.
func (g *Graph) checkStorable() error {
	text, err := jsonx.Marshal(g)
	if err != nil {
		return fmt.Errorf("the graph holds a value that is not JSON: %w", err)
	}
	_, err = document.Read(text)
	return err
}

func checkEach[T node](found *problems, noun string, nodes []T, shapeErrors func(T) []error) {
	for i, n := range nodes {
		for _, err := range append([]error{checkName("id", n.id(), maxIDBytes)}, shapeErrors(n)...) {
			if err != nil {
				found.addFor(subject{noun, n.id(), i}, "shape", "%v", err)
			}
		}
	}
}

func checkName(field, name string, maxBytes int) error {
	if name == "" {
		return fmt.Errorf("%s is missing; give one", field)
	}
	return checkOptionalName(field, name, maxBytes)
}

func checkOptionalName(field, name string, maxBytes int) error {
	if name != "" && !document.IsName(name, maxBytes) {
		return fmt.Errorf("%s must be at most %d bytes, without control characters", field, maxBytes)
	}
	return nil
}

func checkChoice(field, given string, allowed ...string) error {
	if !slices.Contains(allowed, given) {
		return fmt.Errorf("%s %s", field, oneOf(given, allowed))
	}
	return nil
}

func checkSchemaIsObject(field string, schema jsonx.Value) error {
	if raw := document.NonNull(schema); raw != "" && !jsonx.IsObject(raw) {
		return fmt.Errorf("%s must be a JSON Schema object, not %s", field, document.Describe(raw))
	}
	return nil
}

func (s Step) shapeErrors() []error {
	errs := []error{
		checkChoice("kind", s.Kind, stepKinds...),
		checkOptionalName("agentId", s.AgentID, maxNameBytes),
		checkOptionalName("actionId", s.ActionID, maxNameBytes),
		checkOptionalName("fallbackTransitionId", s.FallbackTransitionID, maxIDBytes),
		checkSchemaIsObject("resultSchema", s.ResultSchema),
		s.Postcondition.check("postcondition"),
	}
	if input := document.NonNull(s.Input); input != "" && !jsonx.IsObject(input) && solePlaceholder(input) == "" {
		errs = append(errs, fmt.Errorf("input must be an object, or one placeholder that stands for one, not %s",
			document.Describe(input)))
	}
	if s.Timer != nil && s.Timer.Duration == "" {
		errs = append(errs, checkName("timer.duration", "", 0))
	}
	if h := s.Human; h != nil {
		errs = append(errs,
			checkChoice("human.principal.kind", h.Principal.Kind, "user", "role"),
			checkName("human.principal.ref", h.Principal.Ref, maxNameBytes),
			checkChoice("human.quorum", cmp.Or(h.Quorum, "any"), "any", "all"),
			checkSchemaIsObject("human.responseSchema", h.ResponseSchema))
	}
	return errs
}

// solePlaceholder returns the placeholder if raw is a JSON string that holds nothing else, and "" otherwise.
func solePlaceholder(raw string) string {
	if text := jsonx.Unquote(raw); jsonx.IsString(raw) && placeholders.FindString(text) == text {
		return text
	}
	return ""
}

func (t Transition) shapeErrors() []error {
	return []error{
		checkName("source", t.Source, maxIDBytes),
		checkName("target", t.Target, maxIDBytes),
		t.Guard.check("guard"),
	}
}

func (t Trigger) shapeErrors() []error {
	errs := []error{
		checkChoice("kind", t.Kind, triggerKinds...),
		checkChoice("op", cmp.Or(t.Op, "created"), "created", "updated", "deleted"),
		checkOptionalName("eventId", t.EventID, maxNameBytes),
		checkOptionalName("entityType", t.EntityType, maxNameBytes),
		t.Filter.check("filter"),
	}
	if t.MaxDepth < 0 || t.MaxDepth > maxTriggerDepth {
		errs = append(errs, fmt.Errorf("maxDepth must be from 1 to %d, not %d", maxTriggerDepth, t.MaxDepth))
	}
	return errs
}
