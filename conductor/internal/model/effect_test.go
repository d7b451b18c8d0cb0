package model

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/internal/base/jsonx"
)

func TestEffectApply(t *testing.T) {
	// An empty old or want means that the property is absent.
	for _, c := range []struct {
		name, kind, value, old, want string
		misfit                       bool
	}{
		{name: "set adds", kind: EffectSet, value: `1`, want: `1`},
		{name: "set replaces", kind: EffectSet, value: `"a"`, old: `[1]`, want: `"a"`},
		{name: "set of an equal number", kind: EffectSet, value: `1.0`, old: `1`, want: `1`},
		{name: "set with keys reordered", kind: EffectSet, value: `{"b":2,"a":1}`, old: `{"a":1,"b":2}`,
			want: `{"a":1,"b":2}`},
		{name: "unset removes", kind: EffectUnset, old: `1`},
		{name: "unset of nothing", kind: EffectUnset},
		{name: "add starts a list", kind: EffectAdd, value: `[1,1,2]`, want: `[1,2]`},
		{name: "add appends what is missing", kind: EffectAdd, value: `[3,1.0]`, old: `[2,1]`, want: `[2,1,3]`},
		{name: "add of what is there", kind: EffectAdd, value: `[1]`, old: `[1]`, want: `[1]`},
		{name: "add to a string", kind: EffectAdd, value: `[1]`, old: `"a"`, want: `[1]`, misfit: true},
		{name: "remove takes every copy", kind: EffectRemove, value: `[1.0,9]`, old: `[1,2,1]`, want: `[2]`},
		{name: "remove from nothing", kind: EffectRemove, value: `[1]`},
		{name: "remove from a string", kind: EffectRemove, value: `["a"]`, old: `"a"`, want: `"a"`, misfit: true},
		{name: "increment starts from zero", kind: EffectIncrement, value: `-2`, want: `-2`},
		{name: "increment is decimal", kind: EffectIncrement, value: `0.2`, old: `0.1`, want: `0.3`},
		{name: "increment past 2^53", kind: EffectIncrement, value: `1`, old: `9007199254740992`,
			want: `9007199254740993`},
		{name: "increment by zero", kind: EffectIncrement, value: `0`, old: `5`, want: `5`},
		{name: "increment of a string", kind: EffectIncrement, value: `1`, old: `"a"`, want: `1`, misfit: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			effect := Effect{Kind: c.kind, Property: "p", Value: json.RawMessage(c.value)}
			properties := jsonx.ParseObject(`{"other":true}`)
			properties.Set("p", c.old)

			assert.Equal(t, !c.misfit, effect.Fits(c.old), "fits")
			assert.Equal(t, c.want != c.old, effect.Apply(properties), "changed")
			assert.Equal(t, c.want, properties.Get("p"))
			assert.Equal(t, "true", properties.Get("other"))
		})
	}
}

func TestEffectsKeepTheirStoredForm(t *testing.T) {
	effect := Assign("p", "1")
	effect.NoOp = true
	assert.JSONEq(t, `{"do":"set","property":"p","value":1,"idle":true}`, jsonx.Encode(effect))
	assert.JSONEq(t, `{"do":"unset","property":"p"}`, jsonx.Encode(Assign("p", "")))
}
