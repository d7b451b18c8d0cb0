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

// fields are a node's, once they fit its type.
type fields struct{ *jsonx.Object }

// text prints a field as Python does, or gives "" if it is absent. A list or an object stays JSON.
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

// first is the text of the first field that Python takes for true.
func (f fields) first(names ...string) string {
	for _, name := range names {
		if raw := f.Get(name); raw != "" && raw != "false" && !jsonx.Equal(raw, "0") {
			return f.text(name)
		}
	}
	return ""
}

// join puts a separator between those fields that are there.
func (f fields) join(separator string, names ...string) string {
	texts := make([]string, len(names))
	for i, name := range names {
		texts[i] = f.text(name)
	}
	return joined(separator, texts...)
}

func joined(separator string, texts ...string) string {
	return strings.Join(slices.DeleteFunc(texts, func(text string) bool { return text == "" }), separator)
}

// framed puts a field between two texts, if it is there.
func framed(before, text, after string) string {
	if text == "" {
		return ""
	}
	return before + text + after
}

func head(text string, length int) string {
	letters := []rune(text)
	return string(letters[:min(len(letters), length)])
}

func shortened(text string, length int) string {
	if start := head(text, length); start != text {
		return start + "..."
	}
	return text
}

func masked(number string) string {
	if digits := []rune(number); len(digits) > 4 {
		return "****" + string(digits[len(digits)-4:])
	}
	return number
}

// namedBy lists the types whose label is the first of some fields that is there.
var namedBy = map[string][]string{
	"alias": {"alias"}, "breach": {"title", "name"}, "dnsrecord": {"value"}, "document": {"title"}, "file": {"filename"},
	"leak": {"name"}, "organization": {"nom_complet", "nom_raison_sociale", "name"}, "script": {"name", "script_id"},
	"sslcertificate": {"subject"},
}

// composed lists the types whose label is made of several fields, and that have no rule but their fields' kinds.
var composed = map[string]func(fields) string{
	"affiliation": func(f fields) string { return f.join(" at ", "role", "organization") },
	"bankaccount": func(f fields) string { return joined(" - ", f.text("bank_name"), masked(f.text("account_number"))) },
	"credential":  func(f fields) string { return f.join("@", "username", "service") },
	"creditcard":  func(f fields) string { return joined(" ", f.text("card_type"), masked(f.text("card_number"))) },
	"device":      func(f fields) string { return cmp.Or(f.join(" ", "manufacturer", "model"), f.text("device_id")) },
	"individual":  func(f fields) string { return cmp.Or(f.text("full_name"), f.join(" ", "first_name", "last_name")) },
	"location":    func(f fields) string { return f.join(", ", "address", "city", "country") },
	"malware":     func(f fields) string { return f.text("name") + framed(" (", f.text("family"), ")") },
	"message":     func(f fields) string { return cmp.Or(f.text("subject"), shortened(f.text("content"), 50)) },
	"phrase":      func(f fields) string { return shortened(f.text("text"), 100) },
	"port": func(f fields) string {
		return joined(" ", strings.TrimSuffix(f.float("number"), ".0"), f.text("service"), framed("(", f.text("protocol"), ")"))
	},
	"reputationscore": func(f fields) string { return joined(" - Score: ", f.text("entity_id"), f.float("score")) },
	"riskprofile":     func(f fields) string { return f.join(" - Risk: ", "entity_id", "risk_level") },
	"session":         func(f fields) string { return cmp.Or(f.join(" - ", "user_id", "service"), f.text("session_id")) },
	"technology":      func(f fields) string { return f.join(" ", "name", "version") },
	"username":        func(f fields) string { return strings.TrimPrefix(f.text("value"), "@") },
	"weapon":          func(f fields) string { return f.text("name") + framed(" (", f.text("type"), ")") },
	"webtracker":      func(f fields) string { return f.join("-", "name", "tracker_id") },
}

// labelOf derives a label, or says which rule of Flowsint's the fields break.
func labelOf(nodeType string, f fields) (string, error) {
	if names, simple := namedBy[nodeType]; simple {
		return f.first(names...), nil
	}
	if compose := composed[nodeType]; compose != nil {
		return compose(f), nil
	}
	if rule, checked := addresses[nodeType]; checked {
		return rule.apply(f)
	}
	switch nodeType {
	case "asn":
		number, err := asnRule.apply(f)
		return joined(" - ", number, f.text("name")), err
	case "gravatar":
		_, err := addressRule{"src", "web address", webAddress}.apply(f)
		return f.first("display_name", "hash"), err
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

// inner checks a field that holds another entity, and returns its label. Unlike a node, such an
// entity fails on any field that is wrong. textField, if set, is what plain text stands for.
func (f fields) inner(name, nodeType, textField string) (string, fields, error) {
	raw := f.Get(name)
	if jsonx.IsString(raw) && textField != "" {
		raw = "{" + jsonx.Quote(textField) + ":" + raw + "}"
	}
	if !jsonx.IsObject(raw) {
		return "", fields{}, fmt.Errorf("%s must be an object with the fields of a %s", name, nodeType)
	}
	given := Node{Type: nodeType, Fields: jsonx.ParseObject(raw)}
	_, kept, err := given.fit()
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
	contract, token := trimmed(f.text("contract_address")), trimmed(f.text("token_id"))
	if !contractAddress.MatchString(contract) || token == "" {
		return "", errors.New("contract_address must be 0x and 40 hexadecimal digits, and token_id must not be blank")
	}
	_, _, err := f.inner("wallet", "cryptowallet", "")
	return cmp.Or(f.text("name"), framed("", f.text("collection_name"), " #"+token), contract+":"+token), err
}

func transactionLabel(f fields) (string, error) {
	source, _, err := f.inner("source", "cryptowallet", "")
	target, _, _ := f.inner("target", "cryptowallet", "")
	return cmp.Or(f.text("hash"), "Transaction from "+head(source, 8)+"..."+framed(" to ", head(target, 8), "...")), err
}

func accountLabel(f fields) (string, error) {
	handle, _, missing := f.inner("username", "username", "value")
	switch name := f.text("display_name"); {
	case name != "" && missing != nil:
		return "", fmt.Errorf("a display_name needs a username: %w", missing)
	case name != "":
		return name + " (@" + handle + ")", nil
	case missing != nil:
		return f.text("id"), nil
	}
	return handle + framed("@", f.text("platform"), ""), nil
}

func whoisLabel(f fields) (string, error) {
	domain, _, err := f.inner("domain", "domain", "domain")
	if _, owner, missing := f.inner("organization", "organization", "name"); missing == nil {
		domain += " - " + owner.text("name")
	}
	return domain, err
}
