package schemas

import (
	_ "embed"
	"encoding/json"
	"slices"
	"strings"
	"sync"

	"github.com/tidwall/gjson"
)

//go:embed builtin.txt
var builtinSource string

// builtinKeys holds the key rules of the built-in types that have a unique property. The other types get generated
// ids, since the name of a person or a device is not unique.
var builtinKeys = map[string]keyRule{
	"ASN":          {property: "asn_str", normalise: normaliseASN, takesIntegers: true},
	"CIDR":         {property: "network", normalise: normaliseCIDR},
	"CryptoWallet": {property: "address", normalise: normaliseWallet},
	"Domain":       {property: "domain", normalise: normaliseDomain},
	"Email":        {property: "email", normalise: normaliseEmail},
	"Ip":           {property: "address", normalise: normaliseIP},
	"Phone":        {property: "number", normalise: normalisePhone},
	"Username":     {property: "value", normalise: normaliseUsername},
	"Website":      {property: "url", normalise: normaliseURL},
}

// builtins parses builtin.txt on first use, and returns the types by their names in lower case.
var builtins = sync.OnceValue(func() map[string]*Type {
	types := map[string]*Type{}
	var current *Type
	for line := range strings.Lines(builtinSource) {
		words := strings.Fields(line)
		switch {
		case len(words) == 0 || line[0] == '#':
		case line[0] == ' ':
			current.declare(parseKind(words[0]), words[1:])
		default:
			name := words[0]
			current = &Type{
				name: name, prefix: strings.ToLower(name), key: builtinKeys[name], fields: map[string]*kind{},
			}
			types[current.prefix] = current
		}
	}
	return types
})

// declare adds fields of one kind to a built-in type. A trailing "!" marks a required field.
func (t *Type) declare(of *kind, fields []string) {
	for _, field := range fields {
		name, required := strings.CutSuffix(field, "!")
		t.fields[name] = of
		if required {
			t.required = append(t.required, name)
		}
	}
}

func (t *Type) checkBuiltin(object gjson.Result) *FieldError {
	var present uint64 // one bit for each required field
	for name, value := range object.ForEach {
		declared, found := t.fields[name.Str]
		if !found {
			continue
		}
		if err := declared.check(value); err != nil {
			return err.under(name.Str)
		}
		if index := slices.Index(t.required, name.Str); index >= 0 {
			if value.Type == gjson.String && strings.TrimSpace(value.Str) == "" {
				return refuse(t.requiredHint(), "must not be blank").under(name.Str)
			}
			present |= 1 << index
		}
	}
	for index, name := range t.required {
		if present&(1<<index) == 0 {
			return t.missing(name)
		}
	}
	return nil
}

func (t *Type) builtinSchema() json.RawMessage {
	// Maps of strings and integers always encode.
	encoded, _ := json.Marshal(struct {
		Type       string           `json:"type"`
		Required   []string         `json:"required,omitempty"`
		Properties map[string]*kind `json:"properties"`
	}{"object", t.required, t.fields})
	return encoded
}
