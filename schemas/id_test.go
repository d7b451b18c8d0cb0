package schemas_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/schemas"
)

// registry holds the built-ins, one custom type with a key and one without.
func registry(t testing.TB) *schemas.Registry {
	t.Helper()
	return schemas.NewRegistry(compile(t, "Ticket", "", "ref"), compile(t, "Note", "", ""))
}

func compile(t testing.TB, name, schema, key string) *schemas.Type {
	t.Helper()
	custom, err := schemas.Compile(schemas.Definition{Name: name, Schema: json.RawMessage(schema), Key: key})
	require.NoError(t, err)
	return custom
}

func lookup(t testing.TB, name string) *schemas.Type {
	t.Helper()
	found, ok := registry(t).Lookup(name)
	require.True(t, ok, name)
	return found
}

// assertRefused looks for words in the problem and the hint together.
func assertRefused(t *testing.T, err error, field, words string) {
	t.Helper()
	var refusal *schemas.FieldError
	require.ErrorAs(t, err, &refusal)
	assert.Equal(t, field, refusal.Field)
	assert.Contains(t, refusal.Problem+" "+refusal.Hint, words)
	assert.NotEmpty(t, refusal.Hint)
	assert.Less(t, len(refusal.Problem), 500)
}

func jsonString(text string) json.RawMessage {
	encoded, _ := json.Marshal(text)
	return encoded
}

var goodKeys = []struct{ typeName, given, stored string }{
	{"Domain", `" Example.COM. "`, `"example.com"`},
	{"Domain", `"Bücher.example"`, `"xn--bcher-kva.example"`},
	{"Domain", `"XN--BCHER-KVA.example"`, `"xn--bcher-kva.example"`},
	{"Domain", `"faß.de"`, `"xn--fa-hia.de"`},
	{"Domain", `"пример。рф。"`, `"xn--e1afmkfd.xn--p1ai"`},
	{"Domain", `"_DMARC.example.com"`, `"_dmarc.example.com"`},
	{"Domain", `"*.Example.com"`, `"*.example.com"`},
	{"Domain", `"R3---sn.example.com"`, `"r3---sn.example.com"`},
	{"Ip", `" 192.0.2.1"`, `"192.0.2.1"`},
	{"Ip", `"2001:0DB8:0:0::0001"`, `"2001:db8::1"`},
	{"Ip", `"::ffff:192.0.2.1"`, `"192.0.2.1"`},
	{"CIDR", `"2001:DB8:0::/32"`, `"2001:db8::/32"`},
	{"CIDR", `"::ffff:192.0.2.0/120"`, `"192.0.2.0/24"`},
	{"ASN", `"as 15169"`, `"AS15169"`},
	{"ASN", `"015169"`, `"AS15169"`},
	{"ASN", `15169`, `"AS15169"`},
	{"ASN", `4294967295.0`, `"AS4294967295"`},
	{"Email", `"Info+Tag@Bücher.Example"`, `"info+tag@xn--bcher-kva.example"`},
	{"Email", `"ÉQUIPE@example.com"`, `"équipe@example.com"`},
	{"Phone", `"+1 (555) 010-0199"`, `"+15550100199"`},
	{"Phone", `"+1-555-0100"`, `"+15550100"`},
	{"Phone", `"+44 (0)20 7946 0958"`, `"+442079460958"`},
	{"Phone", `"tel:+39-06-1234-5678"`, `"+390612345678"`},
	{"Website", `"HTTPS://Example.COM:443"`, `"https://example.com/"`},
	{"Website", `"http://example.com:443?Q=1&b=%2f#Top"`, `"http://example.com:443/?Q=1&b=%2f#Top"`},
	{"Website", `"http://User@Bücher.example.:080/Ä/../\"x\\"`, `"http://User@xn--bcher-kva.example/Ä/../\"x\\"`},
	{"Website", `"http://[2001:DB8:0::1]:8080"`, `"http://[2001:db8::1]:8080/"`},
	{"Website", `"http://192.0.2.1:"`, `"http://192.0.2.1/"`},
	{"Website", `"http://Intranet"`, `"http://intranet/"`},
	{"Username", `" @Cafe\u0301 "`, `"café"`},
	{"CryptoWallet", `"0XAbCdEf0123"`, `"0xabcdef0123"`},
	{"CryptoWallet", `"BC1QW508D6QEJXTDG4Y5R3ZARVARY0C5XW7KV8F3T4"`, `"bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4"`},
	{"CryptoWallet", `"1A1zP1eP5QGefi2DMPTfTL5SLmv7DivfNa"`, `"1A1zP1eP5QGefi2DMPTfTL5SLmv7DivfNa"`},
	{"CryptoWallet", `"tz1VSUr8wwNhLAzempqch5d6hLRzTh8Cjcjs"`, `"tz1VSUr8wwNhLAzempqch5d6hLRzTh8Cjcjs"`},
	{"Ticket", `" Cafe\u0301:1 "`, `"Café:1"`},
	{"Ticket", `"5"`, `"5"`},
	{"Ticket", `5`, `5`},
	{"Ticket", `0.5e1`, `5`},
	{"Ticket", `-0`, `0`},
	{"Ticket", `-123456789012345678901234567890`, `-123456789012345678901234567890`},
}

func TestIdentifyNormalisesKeys(t *testing.T) {
	for _, c := range goodKeys {
		t.Run(c.typeName+" "+c.given, func(t *testing.T) {
			id, stored, err := lookup(t, c.typeName).Identify(json.RawMessage(c.given))
			require.NoError(t, err)
			assert.Equal(t, c.stored, string(stored))
			assert.Equal(t, strings.ToLower(c.typeName)+":"+gjson.Parse(c.stored).String(), id)
		})
	}
}

var badKeys = []struct{ typeName, given, words string }{
	{"Domain", `"https://example.com/a"`, "type Website"},
	{"Domain", `"example.com/a"`, "type Website"},
	{"Domain", `"192.0.2.1"`, "type Ip"},
	{"Domain", `"2001:db8::1"`, "type Ip"},
	{"Domain", `"info@example.com"`, "type Email"},
	{"Domain", `"192.0.2.999"`, "must be a domain name"},
	{"Domain", `"localhost"`, "two or more labels"},
	{"Domain", `"a b.example"`, "must be a domain name"},
	{"Domain", `"a..example"`, "must be a domain name"},
	{"Domain", `"example.com.."`, "must be a domain name"},
	{"Domain", `"-a.example"`, "must be a domain name"},
	{"Domain", `"a.*.example"`, "must be a domain name"},
	{"Domain", `"xn--0.example"`, "must be a domain name"},
	{"Domain", `"` + strings.Repeat("a", 64) + `.example"`, "at most 63"},
	{"Domain", `"` + strings.Repeat("a.", 126) + `com"`, "must be a domain name"},
	{"Domain", `" "`, "blank"},
	{"Domain", `5`, "must be a string, not the number 5"},
	{"Domain", `null`, "is required"},
	{"Domain", ``, "is required"},
	{"Domain", `"example.com`, "not valid JSON"},
	{"Ip", `"192.0.2.01"`, "leading zeros"},
	{"Ip", `"fe80::1%eth0"`, "zone"},
	{"Ip", `"192.0.2.0/24"`, "type CIDR"},
	{"Ip", `"example.com"`, "type Domain"},
	{"CIDR", `"192.0.2.7/24"`, "network 192.0.2.0/24"},
	{"CIDR", `"192.0.2.7"`, "type Ip"},
	{"CIDR", `"192.0.2.0/33"`, "CIDR notation"},
	{"ASN", `4294967296`, "0 to 4294967295"},
	{"ASN", `"AS-1"`, "0 to 4294967295"},
	{"ASN", `1.5`, "integer"},
	{"Email", `"Info <info@example.com>"`, "display name"},
	{"Email", `"a@b@example.com"`, "e-mail address"},
	{"Email", `"a b@example.com"`, "e-mail address"},
	{"Email", `"@example.com"`, "e-mail address"},
	{"Phone", `"(202) 555-0100"`, "ambiguous"},
	{"Phone", `"0044 20 7946 0958"`, "ambiguous"},
	{"Phone", `"+1 55"`, "possible length"},
	{"Phone", `"+999 1234567"`, "known country code"},
	{"Phone", `"+1 202 555 0100 ext. 7"`, "extension"},
	{"Website", `"example.com"`, "type Domain"},
	{"Website", `"ftp://example.com"`, "http or https"},
	{"Website", `"https://"`, "valid host"},
	{"Website", `"https://example.com:65536"`, "port"},
	{"Website", `"https://a.example\\@b.example"`, "valid host"},
	{"Username", `"@"`, "must be a name"},
	{"Username", `"@@name"`, "at most one"},
	{"Username", `"a\nb"`, "control characters"},
	{"CryptoWallet", `"a\ud800b"`, "UTF-8"},
	{"Ticket", `true`, "a string or an integer"},
	{"Ticket", `1e999999999`, "smaller number"},
	{"Ticket", "\"a\xffb\"", "UTF-8"},
}

func TestIdentifyRefusesBadKeys(t *testing.T) {
	for _, c := range badKeys {
		t.Run(c.typeName+" "+c.given, func(t *testing.T) {
			keyed := lookup(t, c.typeName)
			_, _, err := keyed.Identify(json.RawMessage(c.given))
			assertRefused(t, err, keyed.Key(), c.words)
		})
	}
}

func TestIdentifyRefusesATypeWithoutKey(t *testing.T) {
	_, _, err := lookup(t, "Individual").Identify(jsonString("name"))
	assertRefused(t, err, "key", "generated ids")
}

func TestLongKeysGetDistinctShortIDs(t *testing.T) {
	ticket, long := lookup(t, "Ticket"), strings.Repeat("é", 400)
	id, stored, err := ticket.Identify(jsonString(long))
	require.NoError(t, err)
	assert.Equal(t, jsonString(long), stored)
	assert.Regexp(t, `^ticket:é{200,}~sha256-[0-9a-f]{64}$`, id)
	assert.LessOrEqual(t, len(id), 512)

	for _, spelling := range []string{id, "TICKET:" + long} {
		canonical, _ := registry(t).CanonicalID(spelling)
		assert.Equal(t, id, canonical)
	}
	for _, other := range []string{long + "x", strings.TrimPrefix(id, "ticket:")} {
		otherID, _, err := ticket.Identify(jsonString(other))
		require.NoError(t, err)
		assert.NotEqual(t, id, otherID)
	}
}

func TestCanonicalID(t *testing.T) {
	fullLength := "ticket:" + strings.Repeat("a", 505)
	for _, c := range []struct{ id, canonical, typeName string }{
		{"Domain: Example.COM.", "domain:example.com", "Domain"},
		{"IP:2001:DB8::0:1", "ip:2001:db8::1", "Ip"},
		{"asn:15169", "asn:AS15169", "ASN"},
		{"TICKET: Ab ", "ticket:Ab", "Ticket"},
		{fullLength, fullLength, "Ticket"},
	} {
		canonical, found := registry(t).CanonicalID(c.id)
		assert.Equal(t, c.canonical, canonical)
		require.NotNil(t, found, c.id)
		assert.Equal(t, c.typeName, found.Name())
	}
	for _, id := range []string{"", "Domain", "Domain:", "Domain:not a name", "Individual:A", "Note:A", "Unknown:A"} {
		canonical, found := registry(t).CanonicalID(id)
		assert.Equal(t, id, canonical)
		assert.Nil(t, found, id)
	}
}

func TestCanonicalDomainsAndAddressesDoNotAllocate(t *testing.T) {
	types := registry(t)
	for _, id := range []string{"domain:www.example.com", "ip:192.0.2.1"} {
		assert.Zero(t, testing.AllocsPerRun(10, func() { types.CanonicalID(id) }), id)
	}
}
