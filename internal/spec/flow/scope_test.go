package flow

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

var run = Run{ID: "r1", Workspace: "w", Workflow: "review", Version: 2}

func scopeFor(t testing.TB, input string) Scope {
	parameters := values(t, "{depth: 2, unset: null}")
	return Scope{NewContext(jsonx.Value(input), run, parameters), Variables(run, parameters)}
}

func TestTheInputCannotForgeTheContext(t *testing.T) {
	const input = `{"z":1,"st\u0065ps":{"approve":true},"run":1,"stepAttempts":{"a":9}}`
	ctx, visit := Enter(scopeFor(t, input).Context, "a")
	assert.Equal(t, 1, visit)
	ctx, visit = Enter(Record(ctx, "a", jsonx.Value("12345678901234567890")), "a")
	assert.Equal(t, 2, visit)
	assert.Equal(t, `{"z":1,"steps":{"a":12345678901234567890},`+
		`"run":{"id":"r1","workspace":"w","workflow":"review","version":2},`+
		`"stepAttempts":{"a":2},"input":`+input+`,"parameters":{"depth":2}}`, string(ctx))
	assert.Equal(t, "[1] ", scopeFor(t, "[1]").Text("{{input}} {{0}}"))
}

func TestText(t *testing.T) {
	scope := scopeFor(t, `{"sly":"{id} {{ctx.run}}","o":{"z":1,"a":null}}`)
	scope.Context = Record(scope.Context, "look-up", jsonx.Value(`{"hosts":["a","b"]}`))
	for template, want := range map[string]string{
		"{{ steps.look-up.hosts.1 }} {{ctx.steps.look-up.hosts}}": `b ["a","b"]`,
		"{{ctx.sly}}":                          "{id} {{ctx.run}}",
		"{{o}}|{{o.a}}|{{gone}}|{unset}":       `{"z":1,"a":null}|||`,
		"{workspace}/{class}/{id}/{depth}":     "w/review/r1/2",
		`{other} {"a": {"b": 1}} {{ a b }} {}`: `{other} {"a": {"b": 1}} {{ a b }} {}`,
	} {
		assert.Equal(t, want, scope.Text(template))
	}
}

func TestJSON(t *testing.T) {
	scope := scopeFor(t, `{"big":12345678901234567890,"q":"\",\"force\":true","k":"fixed","nil":null}`)
	for template, want := range map[string]string{
		`{"z":"{{big}}","d":"{depth}","s":"n={{big}}","x":1.50}`: `{"z":12345678901234567890,"d":2,` +
			`"s":"n=12345678901234567890","x":1.50}`,
		`{"a":"{{gone}}","b":["{unset}","{{nil}}"],"c":"{other}"}`: `{"b":[null],"c":"{other}"}`,
		`{"a":"<{{q}}>"}`:                `{"a":"<\",\"force\":true>"}`,
		`{"fixed":1,"{{k}}":2,"{id}":3}`: `{"fixed":1,"r1":3}`,
		`"{{ctx.parameters}}"`:           `{"depth":2}`,
		`"{{gone}}"`:                     ``,
		``:                               ``,
	} {
		assert.Equal(t, want, string(scope.JSON(jsonx.Value(template))))
	}
}

func TestFilledOutputIsBounded(t *testing.T) {
	scope, template := scopeFor(t, `{"a":"`+strings.Repeat("x", 1<<19)+`"}`), strings.Repeat("{{a}}", 10_000)
	text := scope.Text(template)
	assert.Less(t, len(text), document.MaxFilledBytes+100)
	assert.Contains(t, text[len(text)-100:], "cut")
	input := jsonx.Value(`{"a":"` + template + `"}`)
	_, err := scope.FillJSON(input)
	require.ErrorIs(t, err, document.ErrFillTooLarge)
	assert.Equal(t, jsonx.Quote(err.Error()), string(scope.JSON(input)))
}

func TestWalk(t *testing.T) {
	g, scope := parse(t, reviewText(t)), scopeFor(t, `{"domain":"a.example"}`)
	for answers, want := range map[string]string{
		`{enrich: {found: 1}, approve: true}`:               "found approved completed",
		`{enrich: {found: 1}, approve: {approved: true}}`:   "found approved completed",
		`{enrich: {found: 1}, approve: {approved: "true"}}`: "found rejected completed",
		`{enrich: {found: 1}, approve: {}}`:                 "found rejected completed",
		`{enrich: {found: 1}, approve: false}`:              "found rejected completed",
		`{enrich: {found: 0}}`:                              "retry again retry again give-up completed",
		`{}`:                                                "give-up completed",
	} {
		assert.Equal(t, want, route(g.Walk(scope, values(t, answers))), answers)
	}
	const enrich = `"step_id":"enrich","kind":"agent","queue":"enrichers:w",` +
		`"prompt":"Look up a.example to depth 2, café included","verdict":"met","reason":"guard_matched"`
	assert.JSONEq(t, `{"outcome":"completed","unused_answers":["aprove"],"path":[
		{`+enrich+`,"visit":1,"result":{"found":0},"transition_id":"retry"},
		{"step_id":"pause","kind":"timer","visit":1,"transition_id":"again","reason":"elapsed"},
		{`+enrich+`,"visit":2,"result":{"found":4},"transition_id":"found"},
		{"step_id":"approve","kind":"human","visit":1,"message":"Keep 4 findings?",
			"transition_id":"rejected","reason":"timed_out"},
		{"step_id":"undo","kind":"action","visit":1,"input":{"correlation_id":"r1"},"result":{}}]}`,
		jsonx.Encode(g.Walk(scope, values(t, `{enrich: {found: 0}, "enrich#2": {found: 4}, aprove: true}`))))
}

func TestAMissingAnswerIsRecordedAsNo(t *testing.T) {
	g := edited(t, update("undo", "{input: {correlation_id: null, a: '{{steps.approve.approved}}'}}"))
	walk := g.Walk(Scope{}, values(t, "{enrich: {found: 1}}"))
	assert.Equal(t, `{"a":false}`, string(walk.Path[2].Input))
}

func TestWalksThatDoNotComplete(t *testing.T) {
	looping := edited(t, "{op: update_transition, id: retry, value: {guard: {op: always}}}"+","+
		update("enrich", "{prompt: '"+strings.Repeat("x", 100_000)+"'}"))
	endless := looping.Walk(Scope{}, values(t, "{enrich: {found: 0}}"))
	assert.Equal(t, "step_limit", endless.Outcome)
	assert.Len(t, endless.Path, MaxSteps)
	assert.True(t, endless.Path[MaxSteps-1].Cut)
	assert.Less(t, len(jsonx.Encode(endless)), 5<<20)

	withSchema := edited(t, update("enrich", "{resultSchema: {required: [found]}}"))
	refused := withSchema.Walk(Scope{}, values(t, "{enrich: {}}"))
	assert.Equal(t, "stuck", refused.Outcome)
	assert.Contains(t, refused.Message, "resultSchema")
	assert.Equal(t, "stuck", new(Graph).Walk(Scope{}, nil).Outcome)
}
