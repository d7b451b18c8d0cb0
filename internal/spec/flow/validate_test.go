package flow

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

func catalogue(t testing.TB) *Catalogue {
	schema := func(text string) jsonx.Value { return fromYAML[jsonx.Value](t, text) }
	operations := map[string]Operation{
		"get_status": {Output: schema(`{type: object, additionalProperties: false,
			properties: {seq: {type: integer}, agent: {type: string},
				claims: {type: array, items: {$ref: "#/$defs/claim"}}},
			$defs: {claim: {type: object, properties: {id: {type: string}}}}}`)},
		"revert_run": {Lenient: true, Input: schema(`{type: object, additionalProperties: false,
			required: [correlation_id],
			properties: {correlation_id: {type: string}, limit: {type: integer},
				ids: {type: array, items: {type: string}}, on_conflict: {enum: [abort, keep]}}}`)},
		"dns.resolve": {Supplied: []string{"key"}, Input: schema(`{type: object, required: [name, key],
			properties: {name: {type: string}, key: {type: string}}}`)},
	}
	return &Catalogue{
		Operations:     operations,
		Roles:          []string{"reviewers"},
		Events:         []string{"scan.done"},
		ParameterTypes: []string{"model"},
	}
}

func TestAValidGraphHasEmptyLists(t *testing.T) {
	validation := parse(t, reviewText(t)).Validate(catalogue(t))
	assert.Equal(t, `{"ok":true,"errors":[],"warnings":[]}`, jsonx.Encode(validation))
}

func TestParseNamesTheProblem(t *testing.T) {
	const approved = "{op: eq, path: stepResult.approved, value: true}"
	for _, c := range []struct{ old, new, node, message string }{
		{"entryStepId: enrich", "entryStepID: enrich", "", `the nearest is "entryStepId"`},
		{"entryStepId: enrich", "", "", "entryStepId is missing"},
		{"deadline:", "dedline:", "approve",
			`step "approve": human.dedline is not a known key; the nearest is "deadline"`},
		{"kind: timer", "kind: wait", "pause", "use one of agent, action, human, timer"},
		{"duration: PT5M", "duration: 5", "pause", "timer.duration must be text"},
		{"- id: keep", "- id: ''", "", "steps[3]: id is missing"},
		{"- id: keep", "- null\n  - id: keep", "", "steps[3] must be an object"},
		{"kind: role", "kind: group", "approve", "human.principal.kind"},
		{"deadline: P2D", "quorum: most", "approve", "human.quorum"},
		{"deadline: P2D", "responseSchema: []", "approve", "human.responseSchema"},
		{"actionId: get_status", "input: text", "keep", "input must be an object"},
		{"actionId: get_status", `actionId: "a\0"`, "keep", "control characters"},
		{"op: created", "op: made", "new-domain", "created, updated, deleted"},
		{"op: created", "maxDepth: 11", "new-domain", "from 1 to 10"},
		{"depth: integer", "id: integer", "", "reserved"},
		{"{op: exists, path: stepResult.found}", "{op: exists}", "enrich", "postcondition.path is missing"},
		{", value: 3", "", "retry", "guard.args[1].value is missing"},
		{approved, "{op: equals}", "approved", "guard.op is"},
		{approved, "{op: or}", "approved", "guard.args is missing"},
		{approved, "{op: not}", "approved", "guard.arg is missing"},
		{approved, "{op: in, path: ctx.a, value: 1}", "approved", "list of values"},
		{approved, "{op: matches, path: ctx.a, value: 1}", "approved", "regular expression in quotes"},
		{approved, "{op: matches, path: ctx.a, value: 'a(?=b)'}", "approved", "lookaround"},
		{approved, strings.Repeat("{op: not, arg: ", 32) + approved + strings.Repeat("}", 32), "approved", "32 levels"},
		{approved, "{op: or, args: [" + strings.Repeat("{op: never},", 1000) + "]}", "approved", "1,000 parts"},
		{"steps:\n", "steps:\n" + strings.Repeat("  - {id: a, kind: agent}\n", 500), "", "limit is 500"},
		{"transitions:\n", "transitions:\n" + strings.Repeat("  - {id: a}\n", 2000), "", "limit is 2000"},
		{"steps:\n", "graph: {steps: []}\nsteps:\n", "", "template"},
	} {
		g, validation := Parse([]byte(strings.Replace(string(reviewText(t)), c.old, c.new, 1)))
		require.Equal(t, "shape("+c.node+")", outline(validation.Errors), c.message)
		assert.Contains(t, validation.Errors[0].Message, c.message)
		assert.Nil(t, g)
		assert.False(t, validation.OK)
	}
}

func trigger(fields string) string { return "{op: set_trigger, id: t, value: {" + fields + "}}" }

func link(source, target string) string {
	return "{op: add_transition, value: {id: x, source: " + source + ", target: " + target + "}},"
}

func TestValidate(t *testing.T) {
	for _, c := range [][3]string{
		{link("nowhere", "nothing"), "transition_unknown_source(x) transition_unknown_target(x)", ""},
		{"{op: remove_transition, id: approved}", "unreachable_step(keep)", "rejection_equals_approval(approve)"},
		{link("undo", "pause"), "unguarded_cycle(enrich,undo,pause)", ""},
		{link("keep", "keep"), "unguarded_cycle(keep)", ""},
		{update("enrich", "{agentId: null, fallbackTransitionId: x}"),
			"agent_step_missing_agent(enrich) fallback_unknown_transition(enrich)", ""},
		{update("keep", "{actionId: null, fallbackTransitionId: again}"),
			"action_step_missing_action(keep) fallback_wrong_source(keep,again)", ""},
		{update("approve", "{human: null}"), "human_step_missing_config(approve)", ""},
		{update("approve", "{fallbackTransitionId: null}"), "deadline_without_fallback(approve)", ""},
		{update("approve", "{human: {quorum: all, deadline: null}}"),
			"quorum_all_requires_deadline_fallback(approve)", ""},
		{update("pause", "{timer: {duration: PT0S}, fallbackTransitionId: null}"),
			"timer_step_invalid_duration(pause) timer_requires_fallback(pause)", ""},
		{update("enrich", "{timeout: 5m, lease: P1M}"), "invalid_duration(enrich) invalid_duration(enrich)", ""},
		{update("approve", "{human: {deadline: P367D, reminderInterval: x}}"),
			"invalid_duration(approve) invalid_duration(approve)", ""},
		{update("enrich", "{resultSchema: {type: text}}") +
			update("approve", "{human: {responseSchema: {required: 1}}}"),
			"invalid_schema(enrich) invalid_schema(approve)", ""},
		{update("enrich", "{prompt: '{{steps.enrch.a}} {{ctx.parameters.x}} {dept}'}"),
			"unknown_parameter_ref(enrich) unknown_step_ref(enrich)", "unknown_parameter_ref(enrich)"},
		{update("keep", "{input: {a: ['{{ctx.steps.x}}']}}"), "unknown_step_ref(keep)", ""},
		{update("keep", "{postcondition: {op: exists, path: result.a}}"), "", "unknown_path(keep)"},
		{update("keep", "{postcondition: {op: exists, path: ctx.stepAttempts.x}}"), "", "unknown_path(keep)"},
		{update("keep", "{postcondition: {op: not, arg: {op: gt, path: ctx.n, value: '5'}}}"),
			"", "odd_comparison(keep)"},
		{update("keep", "{postcondition: {op: gt, path: ctx.day, value: 2026-01-02}}"), "", ""},
		{update("keep", "{actionId: get_statsu}"), "unknown_action_ref(keep)", ""},
		{update("keep", "{actionId: mail/send}"), "", "unknown_action_ref(keep)"},
		{update("approve", "{human: {principal: {ref: nobody}}}"), "", "unknown_role_ref(approve)"},
		{link("approve", "undo"), "", "timeout_equals_approval(approve,rejected,x)"},
		{"{op: update_transition, id: approved, value: {guard: null}}", "", "rejection_equals_approval(approve)"},
		{"{op: update_transition, id: approved, value: {guard: {path: ctx.urgent}}}",
			"", "rejection_equals_approval(approve)"},
		{"{op: update_transition, id: approved, value: {guard: {path: stepResult.choice}}}", "", ""},
		{"{op: set_parameters, value: {depth: integr, m: model}}", "unknown_parameter_type()", ""},
		{trigger("kind: event"), "unknown_event_ref(t)", ""},
		{trigger("kind: webhook, eventId: scan.dnoe"), "", "unknown_event_ref(t)"},
		{trigger("kind: event, eventId: scan.done"), "", ""},
		{trigger("kind: cron"), "invalid_cron(t)", ""},
		{trigger("kind: cron, cron: 0 0 30 2 *"), "invalid_cron(t)", ""},
		{trigger("kind: cron, cron: 0 0 29 2 *"), "", ""},
		{trigger("kind: channel"), "", "trigger_never_fires(t)"},
		{"{op: remove_step, id: enrich}", "shape()", ""},
	} {
		validation := edited(t, c[0]).Validate(catalogue(t))
		assert.Equal(t, c[1], outline(validation.Errors), c[0])
		assert.Equal(t, c[2], outline(validation.Warnings), c[0])
		assert.Equal(t, c[1] == "", validation.OK)
	}
}

func TestReferencesDependOnTheCatalogue(t *testing.T) {
	g := edited(t, update("approve", "{human: {principal: {ref: reviewer}}}")+
		update("keep", "{actionId: dns.reslove}")+trigger("kind: event, eventId: x"))
	assert.Equal(t, newValidation(nil, nil), g.Validate(nil))
	strict := catalogue(t)
	strict.Strict = true
	found := g.Validate(strict).Errors
	require.Equal(t, "unknown_role_ref(approve) unknown_action_ref(keep) unknown_event_ref(t)", outline(found))
	assert.Contains(t, found[1].Message, `the nearest is "dns.resolve"`)
}

func TestGraphsBuiltInGoAreChecked(t *testing.T) {
	g := parse(t, reviewText(t))
	g.Steps = append(g.Steps, g.Steps[3])
	g.Transitions = append(g.Transitions, g.Transitions[0])
	g.Triggers = append(g.Triggers, g.Triggers[0])
	g.EntryStepID = "x"
	assert.Equal(t,
		"duplicate_step_id(keep) duplicate_transition_id(found) duplicate_trigger_id(new-domain) unknown_entry_step(x)",
		outline(g.Validate(nil).Errors))

	g.Steps[0].Input = jsonx.Value(`{"a":`)
	assert.Equal(t, "shape()", outline(g.Validate(nil).Errors))

	endless := &Predicate{Op: "not"}
	endless.Arg, g.Steps[0].Postcondition = endless, endless
	assert.Equal(t, "shape(enrich)", outline(g.Validate(nil).Errors))
}

func TestOnlyAnInputThatCannotFitIsRefused(t *testing.T) {
	for _, c := range [][3]string{
		{"revert_run", `{correlation_id: x, limit: "5", ids: x, on_conflict: ""}`, ""},
		{"revert_run", `{correlation_id: "{id}", limit: "{{steps.keep.agent}}"}`, ""},
		{"revert_run", `{correlation_id: x, on_conflict: "{{steps.keep.agent}}"}`, ""},
		{"revert_run", `"{{ctx.input}}"`, ""},
		{"revert_run", `{"{{ctx.key}}": x}`, ""},
		{"revert_run", `null`, "input.correlation_id cannot fit revert_run: it is required"},
		{"revert_run", `{correlation_id: x, limt: 1}`, `the nearest is "limit"`},
		{"revert_run", `{correlation_id: x, limit: five}`, "must be an integer"},
		{"revert_run", `{correlation_id: x, on_conflict: skip}`, `must be one of "abort", "keep"`},
		{"revert_run", `{correlation_id: "{{steps.keep.claims}}"}`, "is an array, but must be a string"},
		{"revert_run", `{correlation_id: x, ids: ["{{steps.keep.claims.0}}"]}`, "input.ids[0] cannot fit"},
		{"revert_run", `"{{steps.keep}}"`, "is never given"},
		{"dns.resolve", `{name: "{{steps.keep.claims.0.id}}"}`, ""},
		{"dns.resolve", `{name: "{{steps.keep.error.message}}"}`, ""},
		{"dns.resolve", `{name: "n{{steps.keep.seq}}"}`, ""},
		{"dns.resolve", `{name: "{{steps.enrich.unlisted}}"}`, ""},
		{"dns.resolve", `{name: "{{steps.keep.seq}}"}`, "is an integer, but must be a string"},
		{"dns.resolve", `{name: "{{steps.keep.agnet}}"}`, "is never given"},
		{"dns.resolve", `{name: "{{ctx.steps.enrich.found}}"}`, "is a number"},
		{"dns.resolve", `{name: "{{steps.approve.approved}}"}`, "is a boolean"},
		{"dns.resolve", `{name: "{depth}"}`, "is an integer"},
		{"dns.resolve", `{name: x, key: 5}`, "input.key cannot fit"},
	} {
		g := edited(t, update("enrich", "{resultSchema: {type: object, properties: {found: {type: number}}}}")+
			update("undo", "{input: null}")+update("undo", "{actionId: "+c[0]+", input: "+c[1]+"}"))
		validation := g.Validate(catalogue(t))
		if c[2] == "" {
			assert.Equal(t, newValidation(nil, nil), validation, c[1])
		} else if assert.Equal(t, "input_mismatch(undo)", outline(validation.Errors), c[1]) {
			assert.Contains(t, validation.Errors[0].Message, c[2])
		}
	}
	onlyIfEmpty := edited(t, update("undo", `{input: {ids: "{{steps.keep.claims}}"}}`)).Validate(catalogue(t))
	assert.True(t, onlyIfEmpty.OK)
	assert.Equal(t, "input_mismatch(undo)", outline(onlyIfEmpty.Warnings))
}
