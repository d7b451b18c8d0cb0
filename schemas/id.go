package schemas

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
)

const (
	maxIDBytes = 512
	hashMark   = "~sha256-"
	hashDigits = 2 * sha256.Size
)

// keyRule says which property identifies a node and how its value is normalised.
type keyRule struct {
	property string
	// normalise takes trimmed, non-empty, clean text. Its result must normalise to itself.
	normalise     func(string) (string, *FieldError)
	takesIntegers bool
}

// apply trims, checks and normalises the text of a key.
func (k keyRule) apply(text string) (string, *FieldError) {
	text = strings.TrimSpace(text)
	if text == "" {
		return "", refuse("The key identifies the node, so it needs a value.", "must not be blank")
	}
	if !isClean(text) {
		return "", refuse("Remove line breaks, tabs and damaged characters.",
			"must be valid UTF-8 without control characters")
	}
	return k.normalise(text)
}

// isClean reports whether text is valid UTF-8 without control characters. It also rejects U+FFFD, because decoders
// put that in place of invalid bytes, which would merge distinct keys.
func isClean(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) || r == utf8.RuneError })
}

// Identify normalises the JSON value of the key property. The id is "<type in lower case>:<normalised key>",
// and stored is the value to keep in the property. An error is a *FieldError.
func (t *Type) Identify(key json.RawMessage) (id string, stored json.RawMessage, err error) {
	if t.Key() == "" {
		return "", nil, refuse("Name the node by its id.", "does not apply: %s has generated ids", t.name).under("key")
	}
	if len(key) > 0 && !gjson.ValidBytes(key) {
		return "", nil, refuse("Put text in double quotes.", "is not valid JSON").under(t.Key())
	}
	value := gjson.ParseBytes(key)
	normal, refusal := t.normalKey(value)
	if refusal != nil {
		return "", nil, refusal
	}
	if value.Type == gjson.Number && !t.Builtin() {
		return t.id(normal), json.RawMessage(normal), nil
	}
	return t.id(normal), json.RawMessage(`"` + jsonEscapes.Replace(normal) + `"`), nil
}

// jsonEscapes escapes text that has passed isClean. Unlike json.Marshal, it leaves the "&" of a URL as it is.
var jsonEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func (t *Type) normalKey(value gjson.Result) (string, *FieldError) {
	if value.Type == gjson.Null {
		return "", t.missing(t.Key())
	}
	text, err := t.key.text(value)
	if err != nil {
		return "", err.under(t.Key())
	}
	text, err = t.key.apply(text)
	if err != nil {
		return "", err.under(t.Key())
	}
	return text, nil
}

// text returns a key's JSON value as text: a string's content, or an integer's digits.
func (k keyRule) text(value gjson.Result) (string, *FieldError) {
	if value.Type == gjson.String {
		return value.Str, nil
	}
	if !k.takesIntegers {
		return "", wrongType("a string", value)
	}
	if !isInteger(value) {
		return "", wrongType("a string or an integer", value)
	}
	digits, ok := jsonx.IntegerText(value.Raw)
	if !ok {
		return "", oversizedNumber()
	}
	return digits, nil
}

// id returns the id for a normalised key. An id that would be too long is cut and ends in the key's hash. A key
// that already ends like that is hashed too, or it could take the id of a longer key.
func (t *Type) id(key string) string {
	id := t.prefix + ":" + key
	if t.fits(key) && !endsInHash(key) {
		return id
	}
	sum := sha256.Sum256([]byte(key))
	return firstBytes(id, maxIDBytes-len(hashMark)-hashDigits) + hashMark + hex.EncodeToString(sum[:])
}

func (t *Type) fits(key string) bool { return len(t.prefix)+len(":")+len(key) <= maxIDBytes }

func (t *Type) isShortened(key string) bool { return endsInHash(key) && t.fits(key) && isClean(key) }

func endsInHash(key string) bool {
	start := len(key) - hashDigits
	return start > 0 && strings.HasSuffix(key[:start], hashMark) && strings.Trim(key[start:], "0123456789abcdef") == ""
}
