package flowsint

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// fields holds a node's fields after coerceFields has made them fit its type.
type fields struct{ *jsonx.Object }

// text formats a field as Python's str does, or returns "" if it is absent. A list or an object stays JSON.
func (f fields) text(name string) string {
	switch raw := f.Get(name); {
	case jsonx.IsString(raw):
		return jsonx.Unquote(raw)
	case raw == "true", raw == "false":
		return strings.ToUpper(raw[:1]) + raw[1:]
	case jsonx.IsNumber(raw) && strings.ContainsAny(raw, ".eE"):
		return f.float(name)
	default:
		return raw
	}
}

// float formats a numeric field as Python prints a float.
func (f fields) float(name string) string {
	value, err := strconv.ParseFloat(f.Get(name), 64)
	if err != nil {
		return ""
	}
	if size := math.Abs(value); size >= 1e16 || size != 0 && size < 1e-4 {
		return strconv.FormatFloat(value, 'e', -1, 64)
	}
	if value == math.Trunc(value) {
		return strconv.FormatFloat(value, 'f', 1, 64)
	}
	return strconv.FormatFloat(value, 'f', -1, 64)
}

// firstTruthy returns the text of the first of the fields that Python would treat as true.
func (f fields) firstTruthy(names ...string) string {
	for _, name := range names {
		if raw := f.Get(name); raw != "" && raw != "false" && !jsonx.Equal(raw, "0") {
			return f.text(name)
		}
	}
	return ""
}

// join joins the texts of those fields that are present.
func (f fields) join(separator string, names ...string) string {
	texts := make([]string, len(names))
	for i, name := range names {
		texts[i] = f.text(name)
	}
	return joinNonEmpty(separator, texts...)
}

func joinNonEmpty(separator string, texts ...string) string {
	return strings.Join(slices.DeleteFunc(texts, func(text string) bool { return text == "" }), separator)
}

// surround returns text between before and after, or "" if text is empty.
func surround(before, text, after string) string {
	if text == "" {
		return ""
	}
	return before + text + after
}

func firstRunes(text string, length int) string {
	letters := []rune(text)
	return string(letters[:min(len(letters), length)])
}

func truncate(text string, length int) string {
	if start := firstRunes(text, length); start != text {
		return start + "..."
	}
	return text
}

func maskNumber(number string) string {
	if digits := []rune(number); len(digits) > 4 {
		return "****" + string(digits[len(digits)-4:])
	}
	return number
}

// labelFields covers the types whose label is the first of some fields that has a value.
var labelFields = map[string][]string{
	"alias":          {"alias"},
	"breach":         {"title", "name"},
	"dnsrecord":      {"value"},
	"document":       {"title"},
	"file":           {"filename"},
	"leak":           {"name"},
	"organization":   {"nom_complet", "nom_raison_sociale", "name"},
	"script":         {"name", "script_id"},
	"sslcertificate": {"subject"},
}

// labelBuilders covers the types whose label is computed from their fields, and that need no validation
// beyond the fields' types.
var labelBuilders = map[string]func(fields) string{
	"affiliation": func(f fields) string { return f.join(" at ", "role", "organization") },
	"bankaccount": func(f fields) string {
		return joinNonEmpty(" - ", f.text("bank_name"), maskNumber(f.text("account_number")))
	},
	"credential": func(f fields) string { return f.join("@", "username", "service") },
	"creditcard": func(f fields) string {
		return joinNonEmpty(" ", f.text("card_type"), maskNumber(f.text("card_number")))
	},
	"device":     func(f fields) string { return cmp.Or(f.join(" ", "manufacturer", "model"), f.text("device_id")) },
	"individual": func(f fields) string { return cmp.Or(f.text("full_name"), f.join(" ", "first_name", "last_name")) },
	"location":   func(f fields) string { return f.join(", ", "address", "city", "country") },
	"malware":    func(f fields) string { return f.text("name") + surround(" (", f.text("family"), ")") },
	"message":    func(f fields) string { return cmp.Or(f.text("subject"), truncate(f.text("content"), 50)) },
	"phrase":     func(f fields) string { return truncate(f.text("text"), 100) },
	"port": func(f fields) string {
		number := strings.TrimSuffix(f.float("number"), ".0")
		return joinNonEmpty(" ", number, f.text("service"), surround("(", f.text("protocol"), ")"))
	},
	"reputationscore": func(f fields) string {
		return joinNonEmpty(" - Score: ", f.text("entity_id"), f.float("score"))
	},
	"riskprofile": func(f fields) string { return f.join(" - Risk: ", "entity_id", "risk_level") },
	"session": func(f fields) string {
		return cmp.Or(f.join(" - ", "user_id", "service"), f.text("session_id"))
	},
	"technology": func(f fields) string { return f.join(" ", "name", "version") },
	"username":   func(f fields) string { return strings.TrimPrefix(f.text("value"), "@") },
	"weapon":     func(f fields) string { return f.text("name") + surround(" (", f.text("type"), ")") },
	"webtracker": func(f fields) string { return f.join("-", "name", "tracker_id") },
}

// labelOf derives a node's label, or returns an error that says which of Flowsint's rules the fields break.
func labelOf(nodeType string, f fields) (string, error) {
	if names, simple := labelFields[nodeType]; simple {
		return f.firstTruthy(names...), nil
	}
	if compose := labelBuilders[nodeType]; compose != nil {
		return compose(f), nil
	}
	if rule, checked := addressRules[nodeType]; checked {
		return rule.apply(f)
	}
	switch nodeType {
	case "asn":
		number, err := asnRule.apply(f)
		return joinNonEmpty(" - ", number, f.text("name")), err
	case "gravatar":
		_, err := addressRule{"src", "web address", normaliseURL}.apply(f)
		return f.firstTruthy("display_name", "hash"), err
	case "cryptonft":
		return tokenLabel(f)
	case "cryptowallettransaction":
		return transactionLabel(f)
	case "socialaccount":
		return accountLabel(f)
	case "whois":
		return whoisLabel(f)
	}
	return "", fmt.Errorf("there is no rule for the type %s", nodeType)
}

// nestedEntity validates a field that holds another entity, and returns that entity's label and fields.
// Unlike a node, a nested entity is invalid if any of its fields is. If textField is set, a plain string is
// accepted as an entity with only that field.
func (f fields) nestedEntity(name, nodeType, textField string) (string, fields, error) {
	raw := f.Get(name)
	if jsonx.IsString(raw) && textField != "" {
		raw = "{" + jsonx.Quote(textField) + ":" + raw + "}"
	}
	if !jsonx.IsObject(raw) {
		return "", fields{}, fmt.Errorf("%s must be an object with the fields of a %s", name, nodeType)
	}
	given := Node{Type: nodeType, Fields: jsonx.ParseObject(raw)}
	_, kept, err := given.coerceFields()
	if err != nil {
		return "", fields{}, fmt.Errorf("in %s, %w", name, err)
	}
	for field := range given.Fields.All() {
		if kept.Get(field) == "" {
			return "", fields{}, fmt.Errorf("in %s, %s has a value of the wrong kind", name, field)
		}
	}
	label, err := labelOf(nodeType, kept)
	return label, kept, err
}

var contractAddress = regexp.MustCompile(`^0x[0-9a-fA-F]{40}$`)

func tokenLabel(f fields) (string, error) {
	contract, token := trimSpace(f.text("contract_address")), trimSpace(f.text("token_id"))
	if !contractAddress.MatchString(contract) || token == "" {
		return "", errors.New("contract_address must be 0x and 40 hexadecimal digits, and token_id must not be blank")
	}
	_, _, err := f.nestedEntity("wallet", "cryptowallet", "")
	return cmp.Or(f.text("name"), surround("", f.text("collection_name"), " #"+token), contract+":"+token), err
}

func transactionLabel(f fields) (string, error) {
	source, _, err := f.nestedEntity("source", "cryptowallet", "")
	target, _, _ := f.nestedEntity("target", "cryptowallet", "")
	summary := "Transaction from " + firstRunes(source, 8) + "..." + surround(" to ", firstRunes(target, 8), "...")
	return cmp.Or(f.text("hash"), summary), err
}

func accountLabel(f fields) (string, error) {
	handle, _, nestedErr := f.nestedEntity("username", "username", "value")
	switch name := f.text("display_name"); {
	case name != "" && nestedErr != nil:
		return "", fmt.Errorf("a display_name needs a username: %w", nestedErr)
	case name != "":
		return name + " (@" + handle + ")", nil
	case nestedErr != nil:
		return f.text("id"), nil
	}
	return handle + surround("@", f.text("platform"), ""), nil
}

func whoisLabel(f fields) (string, error) {
	domain, _, err := f.nestedEntity("domain", "domain", "domain")
	if _, owner, nestedErr := f.nestedEntity("organization", "organization", "name"); nestedErr == nil {
		domain += " - " + owner.text("name")
	}
	return domain, err
}
