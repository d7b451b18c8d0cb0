package schemas_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/schemas"
)

func TestFortyBuiltinsOfWhichNineAreKeyed(t *testing.T) {
	all, keys := schemas.NewRegistry().All(), map[string]string{}
	assert.Len(t, all, 40)
	for _, builtin := range all {
		assert.True(t, builtin.Builtin())
		if builtin.Key() != "" {
			keys[builtin.Name()] = builtin.Key()
			assert.Contains(t, builtin.Required(), builtin.Key())
		}
	}
	assert.Equal(t, map[string]string{
		"ASN": "asn_str", "CIDR": "network", "CryptoWallet": "address", "Domain": "domain", "Email": "email",
		"Ip": "address", "Phone": "number", "Username": "value", "Website": "url",
	}, keys)
}

func TestRegistryAddsCustomTypesButKeepsBuiltins(t *testing.T) {
	custom := compile(t, "Ábc", "", "")
	types := schemas.NewRegistry(custom, compile(t, "DOMAIN", "", ""), compile(t, "aardvark", "", ""))
	found, _ := types.Lookup("áBC")
	assert.Same(t, custom, found)
	found, _ = types.Lookup("dOmAiN")
	assert.True(t, found.Builtin())
	assert.Len(t, types.All(), 42)
	assert.Equal(t, "aardvark", types.All()[0].Name())
	_, leaked := schemas.NewRegistry().Lookup("aardvark")
	assert.False(t, leaked)
}

func TestCheckAcceptsBuiltins(t *testing.T) {
	for _, c := range []struct{ typeName, properties string }{
		{"Individual", `{}`},
		{
			"Individual",
			`{"age":5.0,"children_count":1e999999999999999999999,"credit_score":123456789012345678901234567890}`,
		},
		{"Individual", `{"gender":"other","birth_place":"Oslo","ip_addresses":[{"address":"192.0.2.1"},"192.0.2.2"]}`},
		{"Domain", `{"dom\u0061in":"example.com","extra":[null,{"a":1}]}`},
		{"Port", `{"number":0}`},
		{"Port", `{"number":6.5535e4}`},
		{"Website", `{"url":"https://example.com/","status_code":599,"headers":{"Server":"x"}}`},
		{"Organization", `{"name":{"legal":"x"}}`},
	} {
		assert.NoError(t, lookup(t, c.typeName).Check(json.RawMessage(c.properties)), c.properties)
	}
}

func TestCheckRefusesBuiltins(t *testing.T) {
	for _, c := range []struct{ typeName, properties, field, words string }{
		{"Individual", `{"age":"5"}`, "age", `must be an integer, not the string "5"`},
		{"Individual", `{"age":5.000000000000000000001}`, "age", "must be an integer"},
		{"Individual", `{"age":1e-999999999999999999999}`, "age", "must be an integer"},
		{"Individual", `{"gender":"Male"}`, "gender", `one of "male", "female", "other"`},
		{"Individual", `{"aliases":["a","b",null]}`, "aliases[2]", "must be a string, not null"},
		{"Individual", `{"aliases":"a"}`, "aliases", "must be an array"},
		{"Individual", `{"birth_place":[]}`, "birth_place", "an object or a string (Location)"},
		{"Individual", `{"is_smoker":1}`, "is_smoker", "true or false"},
		{"Individual", `{"net_worth":"` + strings.Repeat("9", 9999) + `"}`, "net_worth", "must be a number"},
		{"Individual", `[]`, "properties", "object"},
		{"Location", `{"address":"a","city":"b","country":"c"}`, "zip", "address, city, country, zip"},
		{"Organization", `{"name":" \n"}`, "name", "blank"},
		{"Port", `{"number":65536}`, "number", "0 to 65535"},
		{"Port", `{"number":-1}`, "number", "0 to 65535"},
		{"Port", `{"number":1e999999999}`, "number", "0 to 65535"},
		{"Website", `{"url":"x","status_code":99}`, "status_code", "100 to 599"},
		{"Website", `{"url":"x","headers":{"Age":5}}`, "headers.Age", "must be a string"},
	} {
		t.Run(c.typeName+" "+c.field, func(t *testing.T) {
			assertRefused(t, lookup(t, c.typeName).Check(json.RawMessage(c.properties)), c.field, c.words)
		})
	}
}

// Callers read the schema, while Check walks the fields itself: the two must not drift apart.
func TestBuiltinSchemasAgreeWithCheck(t *testing.T) {
	values := []string{`"other"`, `200`, `70000`, `1.5`, `true`, `["a"]`, `[{}]`, `[1]`, `{"a":"b"}`, `{"a":1}`}
	for _, builtin := range schemas.NewRegistry().All() {
		schema := builtin.Definition().Schema
		compiled := compile(t, builtin.Name(), string(schema), "")
		assert.Equal(t, builtin.Required(), compiled.Required())
		for field := range gjson.GetBytes(schema, "properties").Map() {
			for _, value := range values {
				properties := withRequired(t, builtin, field, value)
				require.Equal(t, compiled.Check(properties) == nil, builtin.Check(properties) == nil,
					"%s %s", builtin.Name(), properties)
			}
		}
	}
}

func withRequired(t *testing.T, builtin *schemas.Type, field, value string) json.RawMessage {
	t.Helper()
	properties := map[string]any{}
	for _, name := range builtin.Required() {
		properties[name] = "x"
	}
	if builtin.Name() == "Port" {
		properties["number"] = 80
	}
	properties[field] = json.RawMessage(value)
	encoded, err := json.Marshal(properties)
	require.NoError(t, err)
	return encoded
}

func TestManualListsEveryBuiltinWithItsRequiredFields(t *testing.T) {
	manual, err := os.ReadFile("../docs/tools.md")
	require.NoError(t, err)
	for _, builtin := range schemas.NewRegistry().All() {
		required := "none"
		if names := builtin.Required(); len(names) > 0 {
			required = "`" + strings.Join(names, "`, `") + "`"
		}
		assert.Regexp(t, `(?m)^\| [^|]*\b`+builtin.Name()+`\b[^|]* \| `+required+` \|`, string(manual))
	}
}
