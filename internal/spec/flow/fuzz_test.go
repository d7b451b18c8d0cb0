package flow

import (
	"encoding/json"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

func FuzzParse(f *testing.F) {
	f.Add(reviewText(f))
	f.Add([]byte(jsonx.Encode(parse(f, reviewText(f)))))
	known := catalogue(f)
	f.Fuzz(func(t *testing.T, text []byte) {
		g, shape := Parse(text)
		require.Equal(t, shape.OK, g != nil)
		if g == nil {
			return
		}
		stored := jsonx.Encode(g)
		require.Equal(t, stored, jsonx.Encode(parse(t, []byte(stored))))
		if g.Validate(known).OK {
			requireConsistentWalk(t, g)
		}
	})
}

func FuzzApply(f *testing.F) {
	f.Add(uint8(1), "approve", []byte(`{"human":{"deadline":null},"input":{"a":"{{steps.keep.seq}}"}}`))
	f.Add(uint8(4), "retry", []byte(`{"guard":{"op":"not","arg":{"op":"never"}}}`))
	g, known := parse(f, reviewText(f)), catalogue(f)
	before := jsonx.Encode(g)
	f.Fuzz(func(t *testing.T, op uint8, id string, value []byte) {
		draft, err := g.Apply([]Patch{{patchOps[int(op)%len(patchOps)], id, value}})
		if err == nil && draft.Validate(known).OK {
			requireConsistentWalk(t, parse(t, []byte(jsonx.Encode(draft))))
		}
		require.Equal(t, before, jsonx.Encode(g))
	})
}

func FuzzValuesStayInTheirString(f *testing.F) {
	f.Add("{{ctx.v}} {id", `","x":"{id}`)
	f.Fuzz(func(t *testing.T, template, value string) {
		if !utf8.ValidString(template) || !utf8.ValidString(value) {
			return
		}
		scope := Scope{NewContext(jsonx.Value(`{"v":`+jsonx.Quote(value)+`}`), run, nil), Variables(run, nil)}
		require.Equal(t, "<"+value+">", scope.Text("<{{v}}>"))
		var filled map[string]string
		require.NoError(t, json.Unmarshal(scope.JSON(jsonx.Value(`{"a":`+jsonx.Quote("<"+template)+`}`)), &filled))
		require.Equal(t, map[string]string{"a": scope.Text("<" + template)}, filled)
	})
}

func FuzzSchedules(f *testing.F) {
	for _, seed := range []string{"*/5 1-3 * JAN,FEB ?", "TZ=UTC @every 90s", "P1DT2H"} {
		f.Add(seed)
	}
	after := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		tick := Trigger{Cron: text}.NextTick(after)
		require.True(t, tick.IsZero() || tick.After(after))
		require.True(t, Duration(text) >= 0 && Duration(text) <= maxDuration)
	})
}
