package terms

import (
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

func TestPluralsShareAStem(t *testing.T) {
	for one, many := range map[string]string{
		"host": "hosts", "address": "addresses", "proxy": "proxies", "cookie": "cookies", "cache": "caches",
		"patch": "patches", "box": "boxes", "virus": "viruses", "api": "apis", "use": "uses", "key": "keys",
		"tie": "ties", "database": "databases",
	} {
		assert.Equal(t, stem(one), stem(many), one)
	}
	assert.NotEqual(t, stem("plan"), stem("plane"))
}

func TestTermEncodingIsStable(t *testing.T) {
	term := Space("default").term(classWord, "example")
	assert.Equal(t, "fi5o3hv3n6", term.String(), "stored indexes contain this term")
}

// FuzzANodeHasEveryWordOfItsOwnText checks that queries and nodes are split alike, whatever the text.
func FuzzANodeHasEveryWordOfItsOwnText(f *testing.F) {
	for _, seed := range []string{
		"", "a.b@c.example:80", "xn--mnchen-3ya.de", "xn--xn--", "東京1号、猫", "::1 2001:0db8::",
		"İß\u0301\x00_", "🙂\ufe0f (.)", "1..2",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		query := Space("w").Query(text)
		if !utf8.ValidString(text) {
			return
		}
		stored := Space("w").Node(&model.Entity{Properties: `{"text":` + jsonx.Quote(text) + `}`})
		for _, word := range query.Words {
			assert.Contains(t, stored, word.Anywhere.term)
		}
	})
}
