package schemas_test

import (
	"cmp"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/schemas"
)

// requireStable checks that a key gives a valid id which normalises to itself, and reports whether the type
// accepted the key.
func requireStable(t *testing.T, types *schemas.Registry, keyed *schemas.Type, key string) bool {
	t.Helper()
	canonical, _ := types.CanonicalID(keyed.Name() + ":" + key)
	again, _ := types.CanonicalID(canonical)
	require.Equal(t, canonical, again, "%q", key)

	id, stored, err := keyed.Identify(jsonString(key))
	if err != nil {
		return false
	}
	require.True(t, len(id) <= 512 && utf8.ValidString(id) && !strings.ContainsFunc(id, unicode.IsControl), "%q", id)
	if !strings.Contains(key, "~sha256-") {
		require.Equal(t, id, canonical, "%q", key)
	}
	again, found := types.CanonicalID(id)
	require.Equal(t, id, again, "%q", key)
	require.Same(t, keyed, found, "%q", key)

	sameID, sameStored, err := keyed.Identify(stored)
	require.NoError(t, err, "%q", key)
	require.Equal(t, id, sameID, "%q", key)
	require.Equal(t, stored, sameStored, "%q", key)
	return true
}

var fragments = []string{
	"", " ", ".", "@", ":", "/", "-", "_", "0", "1", "00", "A", "z", "+", "%", "#", "*.", "xn--", "ß", "İ", "Σ", "Å",
	"א", "٣", "。", "＠", "ℵ", "\u0301", "\u00ad", "\u200d", "\u00a0", "\u2000", "\xff", "\t",
	strings.Repeat("é", 300),
}

func mutate(random *rand.Rand, key string) string {
	for range 1 + random.IntN(3) {
		runes := []rune(key)
		from := random.IntN(len(runes) + 1)
		to := min(from+random.IntN(2), len(runes))
		key = string(runes[:from]) + fragments[random.IntN(len(fragments))] + string(runes[to:])
	}
	return key
}

func TestNormalisersAreIdempotent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // seeded, so that a failure repeats
	types, accepted := registry(t), map[string]int{}
	for _, seed := range goodKeys {
		keyed, _ := types.Lookup(seed.typeName)
		for range 500 {
			if requireStable(t, types, keyed, mutate(random, gjson.Parse(seed.given).String())) {
				accepted[seed.typeName]++
			}
		}
	}
	for _, seed := range goodKeys {
		assert.Greater(t, accepted[seed.typeName], 10, "too few %s keys were valid to show anything", seed.typeName)
	}
}

func FuzzKeys(f *testing.F) {
	for _, seed := range goodKeys {
		f.Add(gjson.Parse(seed.given).String())
	}
	for _, seed := range badKeys {
		f.Add(gjson.Parse(seed.given).String())
	}
	types := registry(f)
	keyedTypes := slices.DeleteFunc(types.All(), func(t *schemas.Type) bool { return t.Key() == "" })
	f.Fuzz(func(t *testing.T, key string) {
		for _, keyed := range keyedTypes {
			requireStable(t, types, keyed, key)
		}
	})
}

func FuzzSchemasAndProperties(f *testing.F) {
	f.Add(findingSchema, `{"title":"ok","tags":["a",1],"age":1e999999999}`)
	f.Add(doublingReferences(3), `{"aliases":["a"],"birth_place":{}}`)
	f.Add(`{"properties":{"age":{"multipleOf":0.5}},"propertyNames":{"maxLength":3}}`, `{"age":1.25,"gender":"x"}`)
	individual := lookup(f, "Individual")
	f.Fuzz(func(t *testing.T, schema, properties string) {
		custom, err := schemas.Compile(schemas.Definition{Name: "T", Schema: json.RawMessage(schema)})
		if err == nil && json.Valid([]byte(properties)) {
			err = cmp.Or(custom.Check(json.RawMessage(properties)), individual.Check(json.RawMessage(properties)))
		}
		if err != nil {
			var refusal *schemas.FieldError
			require.ErrorAs(t, err, &refusal)
			require.NotEmpty(t, refusal.Problem)
		}
	})
}
