package flow

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
	"graphconductor/schemas"
)

const durationHint = "give whole days, hours, minutes or seconds in ISO 8601, such as PT30M or P2D, " +
	"above zero and up to 366 days"

func (v *validator) checkStep(s *Step) {
	switch s.Kind {
	case Agent:
		if s.AgentID == "" {
			v.errors.addFor(s.subject(), "agent_step_missing_agent",
				"agentId is missing; name the queue that its agent pulls from")
		}
	case Action:
		v.checkAction(s)
	case HumanStep:
		v.checkHuman(s)
	case TimerStep:
		v.checkTimer(s)
	}
	v.checkFallback(s)
	v.checkDuration(s, "timeout", s.Timeout)
	v.checkDuration(s, "lease", s.Lease)
	v.checkSchema(s, "resultSchema", s.ResultSchema)
	v.checkPredicate(s.subject(), "postcondition", s.Postcondition)
	v.checkTemplate(s, "agentId", s.AgentID)
	v.checkTemplate(s, "prompt", s.Prompt)
	v.checkTemplates(s, "input", document.NonNull(s.Input))
	v.checkTriggerInput(s)
}

// triggerInputs lists the members of a run's input for the trigger kinds that always give the same ones.
var triggerInputs = map[string][]string{
	"cron": {"fired_at"},
	"graph": {
		"id", "kind", "op", "version", "properties", "node_id", "entity_type", "edge_type", "source_id", "target_id",
		"event_type", "event_id", "seq", "agent_id", "correlation_id",
	},
}

// checkTriggerInput warns if a step's templates read an input member that none of the workflow's triggers provides.
// It checks nothing if any trigger can provide arbitrary input.
func (v *validator) checkTriggerInput(s *Step) {
	var given []string
	for _, trigger := range v.Triggers {
		if triggerInputs[trigger.Kind] == nil {
			return
		}
		given = append(given, triggerInputs[trigger.Kind]...)
	}
	if len(given) == 0 {
		return
	}
	slices.Sort(given)
	given = slices.Compact(given)
	known := slices.Concat(given, []string{"", "input", "run", "parameters", "steps", "stepAttempts"})
	for _, path := range s.paths() {
		member, _, _ := strings.Cut(strings.TrimPrefix(path[len("ctx"):], "."), ".")
		if !slices.Contains(known, member) {
			v.warnings.addFor(s.subject(), "unknown_trigger_input",
				"it reads %s, which its triggers do not give; they give ctx.%s",
				document.Truncate(path, maxIDBytes), strings.Join(given, ", ctx."))
		}
	}
}

func (v *validator) checkFallback(s *Step) {
	switch fallback := v.fallbackOf(s); {
	case s.FallbackTransitionID == "":
	case fallback == nil:
		v.errors.addFor(s.subject(), "fallback_unknown_transition",
			"fallbackTransitionId %q is not a transition; name one that leaves this step: %s",
			s.FallbackTransitionID, v.errors.nearest(s.FallbackTransitionID, ids(v.outgoing(s.ID))))
	case fallback.Source != s.ID:
		message := fmt.Sprintf("step %q: its fallback %q leaves the step %q; name a transition that leaves this one",
			s.ID, fallback.ID, fallback.Source)
		v.errors.add("fallback_wrong_source", message, s.ID, fallback.ID)
	}
}

func (v *validator) checkDuration(s *Step, field, iso string) {
	if iso != "" && Duration(iso) == 0 {
		v.errors.addFor(s.subject(), "invalid_duration", "%s is %s; %s", field, document.Quote(iso), durationHint)
	}
}

func (v *validator) checkSchema(s *Step, field string, schema jsonx.Value) {
	if document.NonNull(schema) == "" {
		return
	}
	err := schemas.CheckValue(json.RawMessage(schema), nil)
	if refusal, ok := errors.AsType[*schemas.FieldError](err); ok {
		v.errors.addFor(s.subject(), "invalid_schema",
			"%s %s. %s", field, strings.TrimSpace(refusal.Error()), refusal.Hint)
	}
}

func (v *validator) checkTimer(s *Step) {
	if s.Timer == nil || Duration(s.Timer.Duration) == 0 {
		v.errors.addFor(s.subject(), "timer_step_invalid_duration",
			"timer.duration is missing or wrong; %s", durationHint)
	}
	if s.FallbackTransitionID == "" {
		v.errors.addFor(s.subject(), "timer_requires_fallback",
			"a timer leaves by its fallback; set fallbackTransitionId")
	}
}

func (v *validator) checkAction(s *Step) {
	if s.ActionID == "" {
		v.errors.addFor(s.subject(), "action_step_missing_action",
			"actionId is missing; name a tool or a worker's operation")
		return
	}
	if v.catalogue == nil {
		return
	}
	if operation, known := v.catalogue.Operations[s.ActionID]; known {
		v.checkInput(s, operation)
		return
	}
	list, problem := &v.errors, "is not a tool that a workflow can call"
	if strings.ContainsAny(s.ActionID, "./") {
		list, problem = v.referenceProblems(), "is not offered by any worker at present"
	}
	list.addFor(s.subject(), "unknown_action_ref", "the action %q %s; %s", s.ActionID, problem,
		list.nearest(s.ActionID, slices.Sorted(maps.Keys(v.catalogue.Operations))))
}

// checkTemplates checks every key and string inside a JSON template.
func (v *validator) checkTemplates(s *Step, path, raw string) {
	switch {
	case jsonx.IsString(raw):
		v.checkTemplate(s, path, jsonx.Unquote(raw))
	case jsonx.IsObject(raw):
		for name, value := range jsonx.Members(raw) {
			v.checkTemplate(s, path, name)
			v.checkTemplates(s, document.MemberPath(path, name), value)
		}
	case jsonx.IsArray(raw):
		for i, element := range slices.Collect(jsonx.Elements(raw)) {
			v.checkTemplates(s, document.ElementPath(path, i), element)
		}
	}
}

func (v *validator) checkTemplate(s *Step, field, template string) {
	found := placeholders.FindAllString(template, -1)
	slices.Sort(found)
	for _, placeholder := range slices.Compact(found) {
		name, isPath := parsePlaceholder(placeholder)
		truncated := document.Truncate(placeholder, maxIDBytes)
		if code, problem := v.checkContextPath(name, &v.errors); problem != "" {
			v.errors.addFor(s.subject(), code, "%s uses %s, but %s", field, truncated, problem)
		} else if !isPath && !v.isVariable(name) {
			v.warnings.addFor(s.subject(), "unknown_parameter_ref",
				"%s has %s, which is not a parameter and stays as it is; "+
					"declare it, or double the braces to read the context", field, truncated)
		}
	}
}

func (g *Graph) isVariable(name string) bool {
	_, declared := g.Parameters[name]
	return declared || parameters.Reserved(name)
}
