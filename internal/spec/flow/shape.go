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
	longestID       = 128
	longestName     = 512 // of a queue, an action, a role, an event or a type
)

var (
	stepKinds    = []string{Agent, Action, HumanStep, TimerStep}
	triggerKinds = []string{"manual", "cron", "event", "graph", "webhook", "channel", "agent", "workflow"}
)

// shapeFaults finds what is wrong with each part on its own, whether it was read, patched or built in Go.
func (g *Graph) shapeFaults() (found problems) {
	if err := g.countFault(); err != nil {
		found.add("shape", err.Error())
		return found
	}
	if g.EntryStepID == "" {
		found.add("shape", "entryStepId is missing; name the step that a run starts with")
	}
	checkEach(&found, "step", g.Steps, Step.faults)
	checkEach(&found, "transition", g.Transitions, Transition.faults)
	checkEach(&found, "trigger", g.Triggers, Trigger.faults)
	if err := parameters.CheckUses(g.Parameters); err != nil {
		found.add("shape", err.Error())
	}
	if found == nil {
		if err := g.storageFault(); err != nil {
			found.add("shape", err.Error())
		}
	}
	return found
}

func (g *Graph) countFault() error {
	return cmp.Or(atMost("steps", len(g.Steps), maxGraphSteps), atMost("transitions", len(g.Transitions), maxTransitions),
		atMost("triggers", len(g.Triggers), maxTriggers))
}

func atMost(field string, count, most int) error {
	if count > most {
		return fmt.Errorf("%s has %d entries, and the limit is %d; split the work", field, count, most)
	}
	return nil
}

// storageFault says why the stored form could not be read again.
func (g *Graph) storageFault() error {
	text, err := jsonx.Marshal(g)
	if err != nil {
		return fmt.Errorf("the graph holds a value that is not JSON: %w", err)
	}
	_, err = document.Read(text)
	return err
}

func checkEach[T node](found *problems, noun string, nodes []T, faults func(T) []error) {
	for i, n := range nodes {
		for _, err := range append([]error{nameFault("id", n.id(), longestID)}, faults(n)...) {
			if err != nil {
				found.about(subject{noun, n.id(), i}, "shape", "%v", err)
			}
		}
	}
}

func nameFault(field, name string, longest int) error {
	if name == "" {
		return fmt.Errorf("%s is missing; give one", field)
	}
	return optionalNameFault(field, name, longest)
}

func optionalNameFault(field, name string, longest int) error {
	if name != "" && !document.IsName(name, longest) {
		return fmt.Errorf("%s must be at most %d bytes, without control characters", field, longest)
	}
	return nil
}

func choiceFault(field, given string, allowed ...string) error {
	if !slices.Contains(allowed, given) {
		return fmt.Errorf("%s %s", field, oneOf(given, allowed))
	}
	return nil
}

func schemaFault(field string, schema jsonx.Value) error {
	if raw := document.IsSet(schema); raw != "" && !jsonx.IsObject(raw) {
		return fmt.Errorf("%s must be a JSON Schema object, not %s", field, document.Describe(raw))
	}
	return nil
}

func (s Step) faults() []error {
	faults := []error{
		choiceFault("kind", s.Kind, stepKinds...),
		optionalNameFault("agentId", s.AgentID, longestName),
		optionalNameFault("actionId", s.ActionID, longestName),
		optionalNameFault("fallbackTransitionId", s.FallbackTransitionID, longestID),
		schemaFault("resultSchema", s.ResultSchema),
		s.Postcondition.fault("postcondition"),
	}
	if input := document.IsSet(s.Input); input != "" && !jsonx.IsObject(input) && solePlaceholder(input) == "" {
		faults = append(faults, fmt.Errorf("input must be an object, or one placeholder that stands for one, not %s", document.Describe(input)))
	}
	if s.Timer != nil && s.Timer.Duration == "" {
		faults = append(faults, nameFault("timer.duration", "", 0))
	}
	if h := s.Human; h != nil {
		faults = append(faults,
			choiceFault("human.principal.kind", h.Principal.Kind, "user", "role"),
			nameFault("human.principal.ref", h.Principal.Ref, longestName),
			choiceFault("human.quorum", cmp.Or(h.Quorum, "any"), "any", "all"),
			schemaFault("human.responseSchema", h.ResponseSchema))
	}
	return faults
}

// solePlaceholder is the placeholder that a raw string consists of, or "".
func solePlaceholder(raw string) string {
	if text := jsonx.Unquote(raw); jsonx.IsString(raw) && placeholders.FindString(text) == text {
		return text
	}
	return ""
}

func (t Transition) faults() []error {
	return []error{nameFault("source", t.Source, longestID), nameFault("target", t.Target, longestID), t.Guard.fault("guard")}
}

func (t Trigger) faults() []error {
	faults := []error{
		choiceFault("kind", t.Kind, triggerKinds...),
		choiceFault("op", cmp.Or(t.Op, "created"), "created", "updated", "deleted"),
		optionalNameFault("eventId", t.EventID, longestName),
		optionalNameFault("entityType", t.EntityType, longestName),
		t.Filter.fault("filter"),
	}
	if t.MaxDepth < 0 || t.MaxDepth > maxTriggerDepth {
		faults = append(faults, fmt.Errorf("maxDepth must be from 1 to %d, not %d", maxTriggerDepth, t.MaxDepth))
	}
	return faults
}
