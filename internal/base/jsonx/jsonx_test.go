package jsonx

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestObjectKeepsOrderAndSpelling(t *testing.T) {
	object := ParseObject(`{"z":9007199254740993,"a\u0000":{"y":1.50,"b":"\u00e9"},"m":1}`)
	object.Set("m", "")
	object.Set("<new>", "true")
	assert.Equal(t, `{"z":9007199254740993,"a\u0000":{"y":1.50,"b":"\u00e9"},"<new>":true}`, object.String())
	assert.Equal(t, []string{"a\x00", "<new>", "q"}, object.Differences(ParseObject(`{"z":9007199254740993.0,"q":1}`)))
}

func TestEqual(t *testing.T) {
	for a, b := range map[string]string{
		`1`: `1.0`, `100`: `1e2`, `0`: `-0.0`, `"\ufffd\n"`: `"\uFFFD\u000a"`, `"é"`: `"\u00e9"`,
		`{"a":1,"b":[2]}`: `{"b":[2.0],"a":1}`, `"a\"b"`: `"a\u0022b"`,
	} {
		assert.True(t, Equal(a, b), "%s %s", a, b)
	}
	for a, b := range map[string]string{
		`9007199254740993`: `9007199254740992`, `1`: `"1"`, `[1,2]`: `[2,1]`, `null`: ``, `"\ud800"`: `"\ud801"`,
		`["a\",\"b"]`: `["a","b"]`, `1e99999999999`: `1e99999999998`,
	} {
		assert.False(t, Equal(a, b), "%s %s", a, b)
	}
}

func TestDepthIgnoresBracketsInText(t *testing.T) {
	assert.Equal(t, 3, Depth(`{"a":[{"b":"[[[\"[["}]}`))
	assert.Equal(t, 0, Depth(`"{"`))
}
