package flow

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"graphconductor/internal/base/jsonx"
)

func TestPredicates(t *testing.T) {
	ctx := jsonx.Value(` {"n":9007199254740993,"s":"b","nil":null,` +
		`"o":{"b":1.0,"a":["x",{"k":2}]},"0":"zero","face":"😀"}`)
	for text, want := range map[string]bool{
		`null`: true, `{op: always}`: true, `{op: never}`: false,
		`{op: and, args: []}`: true, `{op: or, args: []}`: false,
		`{op: and, args: [{op: always}, {op: never}]}`:         false,
		`{op: or, args: [{op: never}, {op: always}]}`:          true,
		`{op: not, arg: {op: never}}`:                          true,
		`{op: eq, path: stepResult, value: 7}`:                 true,
		`{op: eq, path: ctx.n, value: 9007199254740992}`:       false,
		`{op: gt, path: ctx.n, value: 9007199254740992}`:       true,
		`{op: lte, path: stepResult, value: 70e-1}`:            true,
		`{op: lt, path: stepResult, value: 7}`:                 false,
		`{op: gte, path: stepResult, value: "7"}`:              false,
		`{op: gte, path: ctx.s, value: b}`:                     true,
		`{op: lt, path: ctx.face, value: "\uffee"}`:            true,
		`{op: eq, path: ctx.o, value: {a: [x, {k: 2}], b: 1}}`: true,
		`{op: eq, path: ctx.o.a.1.k, value: 2}`:                true,
		`{op: eq, path: ctx.0, value: zero}`:                   true,
		`{op: eq, path: ctx.nil, value: null}`:                 true,
		`{op: eq, path: ctx.gone, value: null}`:                false,
		`{op: ne, path: ctx.gone, value: null}`:                true,
		`{op: lt, path: ctx.gone, value: 1}`:                   false,
		`{op: exists, path: ctx.nil}`:                          true,
		`{op: exists, path: ctx.o.a.2}`:                        false,
		`{op: exists, path: ctx.s.0}`:                          false,
		`{op: exists, path: "ctx.o.a.#"}`:                      false,
		`{op: in, path: ctx.s, value: [a, b]}`:                 true,
		`{op: in, path: ctx.gone, value: [null]}`:              false,
		`{op: matches, path: ctx.s, value: "^[a-c]$"}`:         true,
		`{op: matches, path: ctx.n, value: "9"}`:               false,
		`{op: matches, path: ctx.s, value: "("}`:               false,
	} {
		assert.Equal(t, want, fromYAML[*Predicate](t, text).Holds(ctx, jsonx.Value("7")), text)
	}
}

func TestNext(t *testing.T) {
	noFallback := update("enrich", "{fallbackTransitionId: null}") + "{op: remove_transition, id: give-up}"
	for _, c := range []struct {
		patches, step, result string
		want                  Decision
	}{
		{"", "enrich", `{"found":1}`, Decision{Advance, "found", "approve", "guard_matched", "", "met"}},
		{"", "enrich", `{}`, Decision{Advance, "give-up", "undo", "postcondition_unmet_fallback", "", "unmet"}},
		{"", "enrich", `{"found":-1}`,
			Decision{Advance, "give-up", "undo", "no_transition_matched_fallback", "", "met"}},
		{"", "keep", `{}`, Decision{Kind: Complete}},
		{"", "gone", `{}`, Decision{Kind: Stuck, Reason: "unknown_step"}},
		{noFallback, "enrich", `{}`,
			Decision{Kind: Stuck, Reason: "postcondition_unmet_no_fallback", Postcondition: "unmet"}},
		{noFallback, "enrich", `{"found":-1}`,
			Decision{Kind: Stuck, Reason: "no_transition_no_fallback", Postcondition: "met"}},
		{link("approve", "undo"), "approve", `{"approved":true}`, Decision{Kind: Stuck, Reason: "ambiguous_guards"}},
		{update("keep", "{fallbackTransitionId: x}"), "keep", `{}`,
			Decision{Kind: Stuck, Reason: "fallback_transition_missing"}},
	} {
		got := edited(t, c.patches).Next(c.step, jsonx.Value(c.result), nil)
		if got.Kind == Stuck {
			assert.Contains(t, got.Message, c.step)
			got.Message = ""
		}
		assert.Equal(t, c.want, got)
	}
}

func TestFallback(t *testing.T) {
	g := edited(t, "{op: update_transition, id: rejected, value: {guard: {op: never}}}")
	assert.Equal(t, Decision{Kind: Advance, TransitionID: "rejected", TargetID: "undo", Reason: "late"},
		g.Fallback("approve", "late"))
	for _, step := range []string{"keep", "gone"} {
		got := g.Fallback(step, "late")
		assert.Equal(t, [2]string{Stuck, "late"}, [2]string{got.Kind, got.Reason})
	}
}

func TestDuration(t *testing.T) {
	assert.Equal(t, 26*time.Hour+3*time.Minute+4*time.Second, Duration(" P1DT2H3M4S "))
	assert.Equal(t, 90*time.Minute, Duration("PT90M"))
	assert.Equal(t, 366*24*time.Hour, Duration("P366D"))
	for _, bad := range []string{
		"", "P", "PT", "PT0S", "P1M", "P1W", "PT1.5S", "-PT1S", "1h", "P366DT1S", "PT18446744074S",
		"P99999999999999999999D",
	} {
		assert.Zero(t, Duration(bad), bad)
	}
}

func TestNextTick(t *testing.T) {
	after := time.Date(2026, 3, 28, 17, 0, 7, 5, time.FixedZone("", 5*3600)) // 12:00:07 UTC on a Saturday
	for cron, want := range map[string]string{
		"0 8 * * 1":                       "2026-03-30T08:00:00Z",
		" */10 *  * * * *":                "2026-03-28T12:00:10Z",
		"@daily":                          "2026-03-29T00:00:00Z",
		"@every 5m":                       "2026-03-28T12:05:00Z",
		"CRON_TZ=Europe/Berlin 0 8 * * *": "2026-03-29T06:00:00Z",
	} {
		assert.Equal(t, want, Trigger{Cron: cron}.NextTick(after).UTC().Format(time.RFC3339Nano), cron)
	}
	for _, never := range []string{
		"", "0 0 30 2 *", "61 * * * *", "CRON_TZ=UTC", "TZ=Local @daily", "CRON_TZ=Moon @daily", ", * * * * *",
		"@every -1s", "@every 1ms",
	} {
		assert.Zero(t, Trigger{Cron: never}.NextTick(after), never)
	}
}
