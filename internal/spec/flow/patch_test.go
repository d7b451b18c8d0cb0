package flow

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

func TestAWorkflowCanBeBuiltFromNothing(t *testing.T) {
	g, err := (*Graph)(nil).Apply(fromYAML[[]Patch](t, `[
		{op: add_step, value: {id: a, kind: agent, agentId: q, prompt: old}},
		{op: add_step, id: b, value: '{"kind":"action","actionId":"x","input":{"z":12345678901234567890,"a":1}}'},
		{op: update_step, value: {id: b, input: {a: null, b: {c: 2}}}},
		{op: update_step, id: a, value: {prompt: null}},
		{op: add_transition, value: {source: a, target: b, guard: {op: ne, path: ctx.a, value: null}}},
		{op: update_transition, id: a-b, value: {guard: {op: eq}}},
		{op: set_trigger, value: {kind: cron, cron: "@daily"}},
		{op: set_trigger, value: {kind: manual}},
		{op: set_trigger, value: {kind: cron, cron: "@hourly"}},
		{op: remove_trigger, id: manual},
		{op: set_parameters, value: {p: string}}]`))
	require.NoError(t, err)
	assert.Equal(t, `{"entryStepId":"a","steps":[{"id":"a","kind":"agent","agentId":"q"},`+
		`{"id":"b","kind":"action","actionId":"x","input":{"z":12345678901234567890,"b":{"c":2}}}],`+
		`"transitions":[{"id":"a-b","source":"a","target":"b","guard":{"op":"eq","path":"ctx.a","value":null}}],`+
		`"triggers":[{"id":"cron","kind":"cron","cron":"@hourly"}],"parameters":{"p":"string"}}`, jsonx.Encode(g))
	assert.True(t, g.Validate(nil).OK)
	assert.Equal(t, `{"entryStepId":"","steps":[],"transitions":[]}`, jsonx.Encode(Graph{}))
}

func TestRemovingAStepLeavesNoReference(t *testing.T) {
	g := edited(t, "{op: remove_step, id: undo}, {op: set_entry, id: pause}")
	assert.Equal(t, []string{"found", "retry", "again", "approved"}, ids(g.Transitions))
	assert.Empty(t, g.Step("enrich").FallbackTransitionID+g.Step("approve").FallbackTransitionID)
	assert.Equal(t, "again", g.Step(g.EntryStepID).FallbackTransitionID)
}

func TestABadPatchIsNamedAndChangesNothing(t *testing.T) {
	g := parse(t, reviewText(t))
	before := jsonx.Encode(g)
	for patch, want := range map[string]string{
		"{op: add}":                                           `patches[1] (add): op is "add"; use one of add_step`,
		"{op: add_step}":                                      "value is missing",
		"{op: add_step, value: [1]}":                          "must be an object",
		"{op: add_step, value: {kind: agent}}":                "id is missing",
		"{op: add_step, value: {id: keep}}":                   "use update_step",
		"{op: update_step, id: keep, value: {id: other}}":     "to rename",
		"{op: update_step, id: kep, value: {}}":               `the nearest is "keep"`,
		"{op: remove_step}":                                   "id is missing",
		"{op: remove_transition, id: x}":                      "no transition",
		"{op: remove_trigger, id: x}":                         "no trigger",
		"{op: set_entry, id: x}":                              "no step",
		"{op: set_parameters, value: {workspace: string}}":    "reserved",
		"{op: update_transition, id: found, value: {to: no}}": "value.to is not a known key",

		"{op: add_step, value: {id: x, promt: a}}": `value.promt is not a known key; the nearest is "prompt"`,
	} {
		draft, err := g.Apply(fromYAML[[]Patch](t, "["+update("approve", "{human: {message: changed}}")+patch+"]"))
		assert.ErrorContains(t, err, want)
		assert.Nil(t, draft)
		assert.Equal(t, before, jsonx.Encode(g))
	}
	large := jsonx.Value(`{"prompt":"` + strings.Repeat("x", 600_000) + `"}`)
	_, err := g.Apply([]Patch{{"add_step", "x", large}, {"add_step", "y", large}})
	assert.ErrorContains(t, err, "1 MiB")
	_, err = g.Apply(slices.Repeat([]Patch{{"update_step", "keep", large}}, 30))
	assert.ErrorContains(t, err, "16 MiB")
}

func randomPatch(random *rand.Rand) Patch {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	step, transition := func() string { return pick("a", "b", "c", "d") }, pick("t", "u", "v", "w")
	guard := pick("null", `{"op":"always"}`, `{"op":"or","args":[]}`,
		`{"op":"lt","path":"ctx.stepAttempts.a","value":3}`)
	switch random.IntN(8) {
	case 0, 1:
		id := step()
		value := pick(`{"kind":"agent","agentId":"q"}`, `{"kind":"action","actionId":"x","input":{"a":"{{ctx.run}}"}}`)
		return Patch{"add_step", id, jsonx.Value(value)}
	case 2, 3, 4:
		value := `{"source":"` + step() + `","target":"` + step() + `","guard":` + guard + `}`
		return Patch{"add_transition", transition, jsonx.Value(value)}
	case 5:
		id, fallback := step(), pick("null", `"`+transition+`"`)
		value := `{"postcondition":` + guard + `,"fallbackTransitionId":` + fallback + `}`
		return Patch{"update_step", id, jsonx.Value(value)}
	case 6:
		return Patch{Op: "remove_transition", ID: transition}
	}
	return Patch{Op: pick("remove_step", "set_entry"), ID: step()}
}

// Every draft survives being stored, and a walk of a valid one follows its transitions and finds all that it names.
func TestRandomEditsCanBeStoredAndWalked(t *testing.T) {
	random, valid := rand.New(rand.NewPCG(8, 8)), 0
	for range 300 {
		g := new(Graph)
		for range 20 {
			draft, err := g.Apply([]Patch{randomPatch(random)})
			if err != nil {
				continue
			}
			g = new(Graph)
			require.NoError(t, json.Unmarshal([]byte(jsonx.Encode(draft)), g))
			require.Equal(t, jsonx.Encode(draft), jsonx.Encode(g))
			require.Equal(t, draft.Validate(nil), g.Validate(nil))
			if g.Validate(nil).OK {
				valid++
				requireConsistentWalk(t, g)
			}
		}
	}
	assert.Greater(t, valid, 100)
}

func requireConsistentWalk(t *testing.T, g *Graph) {
	at := g.EntryStepID
	for _, step := range g.Walk(Scope{}, nil).Path {
		require.Equal(t, at, step.StepID)
		require.NotEqual(t, "fallback_transition_missing", step.Reason)
		if step.TransitionID != "" {
			require.Equal(t, at, g.Transition(step.TransitionID).Source)
			at = g.Transition(step.TransitionID).Target
			require.NotNil(t, g.Step(at))
		}
	}
}
