package flowsint

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The tests in examples/flowsint/compat compare these rules with Flowsint's own models.

func TestEveryBuiltinTypeHasARule(t *testing.T) {
	for _, known := range builtins.All() {
		if _, err := labelOf(strings.ToLower(known.Name()), fields{FromGraph("", "{}").Fields}); err != nil {
			assert.NotContains(t, err.Error(), "no rule")
		}
	}
}

func TestLabels(t *testing.T) {
	for _, test := range [][3]string{
		{"ASN", `{"asn_str":"AS64500","name":"Acme"}`, "AS64500 - Acme"},
		{"Port", `{"number":443,"service":"https","protocol":"tcp"}`, "443 https (tcp)"},
		{"CreditCard", `{"card_number":"4111111111111111","card_type":"Visa"}`, "Visa ****1111"},
		{"ReputationScore", `{"entity_id":"x","score":0}`, "x - Score: 0.0"},
		{"Phrase", `{"text":"` + strings.Repeat("é", 101) + `"}`, strings.Repeat("é", 100) + "..."},
		{"Email", `{"email":"ann@xn--mnchen-3ya.de"}`, "ann@münchen.de"},
		{"Website", `{"url":"https://a.example/x/../a b"}`, "https://a.example/a%20b"},
		{"SocialAccount", `{"username":"@ann","platform":"forum"}`, "ann@forum"},
		{"Whois", `{"domain":{"domain":"A.example"},"organization":"Acme"}`, "a.example - Acme"},
		{"Domain", `{"domain":"a.example","nodeLabel":"The shop"}`, "The shop"},
	} {
		assert.Equal(t, test[2], FromGraph(test[0], test[1]).Label)
	}
}

func TestWhatWouldBreakTheReader(t *testing.T) {
	for _, test := range [][3]string{
		{"Vehicle", `{}`, "not built into Flowsint"},
		{"Domain", `{"domain":"*.a.example"}`, "valid domain name"},
		{"Email", `{"email":"ann@a.test"}`, "valid email address"},
		{"Phone", `{"number":"+11234567890"}`, "valid phone number"},
		{"Gravatar", `{"src":"a.example","hash":"h"}`, "valid web address"},
		{"Organization", `{"name":[{"a":1}]}`, "name"},
		{"CryptoWalletTransaction", `{"source":"bc1q"}`, "source must be an object"},
		{"Whois", `{"domain":{"domain":"a.example","root":"maybe"}}`, "root has a value of the wrong kind"},
	} {
		_, err := FromGraph(test[0], test[1]).Check()
		assert.ErrorContains(t, err, test[2])
	}
}

func TestReadingANodeFromThePagesForms(t *testing.T) {
	node, err := Parse(map[string]string{
		TypeKey: `"individual"`, LabelKey: `"The owner"`, "x": "1.0",
		FieldPrefix + "full_name": `"Ann Lee"`, FieldPrefix + "age": `"41"`,
		FieldPrefix + "is_smoker": `"no"`, FieldPrefix + "gender": `"?"`,
		FieldPrefix + "notes": `""`, FieldPrefix + "birth_place.city": `"Lyon"`,
		FieldPrefix + "birth_place.nodeLabel": `"Lyon"`,
	}).ToGraph()
	require.NoError(t, err)
	assert.JSONEq(t,
		`{"full_name":"Ann Lee","age":41,"is_smoker":false,"birth_place":{"city":"Lyon"},"nodeLabel":"The owner"}`,
		node.Properties.String())
	assert.Equal(t, LabelID("individual", "Ann Lee"), node.ID)
	// The Python package's tests expect the same id.
	assert.Equal(t, "organization:37036cd8f9746d335038", LabelID("organization", "Acme"))
}
