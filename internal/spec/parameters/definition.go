// Package parameters checks the values that a blueprint or workflow is started with against their declared types.
// The types are written in TrustGraph's format.
package parameters

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Definition is a parameter type, stored once and used by name.
type Definition struct {
	Type        string      `json:"type"`
	Description string      `json:"description,omitempty"`
	Default     jsonx.Value `json:"default,omitempty"`
	// Enum holds bare values, or objects {id, description} whose id is the value.
	Enum      []jsonx.Value `json:"enum,omitempty"`
	Minimum   jsonx.Value   `json:"minimum,omitempty"`
	Maximum   jsonx.Value   `json:"maximum,omitempty"`
	MinLength *int          `json:"minLength,omitempty"`
	MaxLength *int          `json:"maxLength,omitempty"`
	Pattern   string        `json:"pattern,omitempty"`
	Required  bool          `json:"required,omitempty"`
	// Helper and Placeholder are texts for input forms. They play no part in validation.
	Helper      string      `json:"helper,omitempty"`
	Placeholder jsonx.Value `json:"placeholder,omitempty"`
}

var (
	builtIn    = []string{"string", "number", "integer", "boolean"}
	valueTypes = append(slices.Clone(builtIn), "array", "object")
)

// BuiltIn names the types that need no definition.
func BuiltIn() []string { return slices.Clone(builtIn) }

// ParseDefinition reads a parameter type. It also accepts min, max and float, which TrustGraph's types use.
func ParseDefinition(text jsonx.Value) (*Definition, error) {
	raw, err := document.Read(text)
	if err != nil {
		return nil, err
	}
	object := jsonx.ParseObject(raw)
	for _, alias := range [][2]string{{"min", "minimum"}, {"max", "maximum"}} {
		short, long := alias[0], alias[1]
		if object.Get(short) != "" && object.Get(long) != "" {
			return nil, fmt.Errorf("%s and %s mean the same; keep one", short, long)
		}
		object.Set(long, cmp.Or(object.Get(long), object.Get(short)))
		object.Set(short, "")
	}
	for name, value := range object.All() {
		object.Set(name, document.NonNull(jsonx.Value(value)))
	}
	d := new(Definition)
	if errs := document.Decode(object.String(), "", d); errs != nil {
		return nil, errs[0]
	}
	if d.Type == "float" {
		d.Type = "number"
	}
	if err := d.checkType(); err != nil {
		return nil, err
	}
	if err := d.checkLimits(); err != nil {
		return nil, err
	}
	if err := d.checkEnumAndDefault(); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *Definition) checkType() error {
	switch {
	case !slices.Contains(valueTypes, d.Type):
		return fmt.Errorf("type must be one of %s, not %s", strings.Join(valueTypes, ", "), document.Quote(d.Type))
	case (d.Minimum != nil || d.Maximum != nil) && d.Type != "number" && d.Type != "integer":
		return errors.New("minimum and maximum are for numbers; change the type, or use minLength and maxLength")
	case (d.MinLength != nil || d.MaxLength != nil || d.Pattern != "") && d.Type != "string":
		return errors.New("minLength, maxLength and pattern are for strings; change the type, or remove them")
	case d.Enum != nil && len(d.Enum) == 0:
		return errors.New("enum is empty, so no value could fit; list the choices, or remove it")
	}
	return nil
}

func (d *Definition) checkLimits() error {
	low, high := string(d.Minimum), string(d.Maximum)
	switch {
	case low != "" && !jsonx.IsNumber(low):
		return fmt.Errorf("minimum must be a number, not %s", document.Describe(low))
	case high != "" && !jsonx.IsNumber(high):
		return fmt.Errorf("maximum must be a number, not %s", document.Describe(high))
	case low != "" && high != "" && jsonx.CompareNumbers(low, high) > 0:
		return errors.New("minimum is above maximum; swap them")
	case d.MinLength != nil && *d.MinLength < 0, d.MaxLength != nil && *d.MaxLength < 0:
		return errors.New("minLength and maxLength must be 0 or more")
	case d.MinLength != nil && d.MaxLength != nil && *d.MinLength > *d.MaxLength:
		return errors.New("minLength is above maxLength; swap them")
	}
	if _, err := document.CompilePattern(d.Pattern); err != nil {
		return fmt.Errorf("pattern %w", err)
	}
	return nil
}

func (d *Definition) checkEnumAndDefault() error {
	for i, entry := range d.Enum {
		if _, err := convert(d.enumValue(entry), d.Type); err != nil {
			return fmt.Errorf("enum[%d] %w; give a value, or {id, description}", i, err)
		}
	}
	if d.Default != nil {
		if _, err := d.checkValue(string(d.Default)); err != nil {
			return fmt.Errorf("default %w", err)
		}
	}
	return nil
}

// enumValue returns the value of an enum entry, which is either the entry itself or its id.
func (d *Definition) enumValue(entry jsonx.Value) string {
	if raw := string(entry); !jsonx.IsObject(raw) || d.Type == "object" {
		return raw
	}
	return cmp.Or(jsonx.ParseObject(string(entry)).Get("id"), string(entry))
}

// checkValue converts a value to the definition's type and checks it against the constraints. The error continues a
// sentence that starts with the parameter's name.
func (d *Definition) checkValue(raw string) (string, error) {
	raw, err := convert(raw, d.Type)
	if err != nil {
		return "", err
	}
	if err := d.checkEnum(raw); err != nil {
		return "", err
	}
	if err := d.checkNumber(raw); err != nil {
		return "", err
	}
	if err := d.checkText(raw); err != nil {
		return "", err
	}
	return raw, nil
}

func (d *Definition) checkEnum(raw string) error {
	if len(d.Enum) == 0 {
		return nil
	}
	choices, wanted := make([]string, len(d.Enum)), jsonx.Canonical(raw)
	for i, entry := range d.Enum {
		choices[i], _ = convert(d.enumValue(entry), d.Type) // ParseDefinition has checked the entries
		if jsonx.Canonical(choices[i]) == wanted {
			return nil
		}
	}
	return fmt.Errorf("must be one of %s, not %s",
		document.Truncate(strings.Join(choices, ", "), 400), document.Describe(raw))
}

func (d *Definition) checkNumber(raw string) error {
	switch low, high := string(d.Minimum), string(d.Maximum); {
	case !jsonx.IsNumber(raw):
	case jsonx.IsNumber(low) && jsonx.CompareNumbers(raw, low) < 0:
		return fmt.Errorf("must be at least %s, not %s", document.Describe(low), document.Describe(raw))
	case jsonx.IsNumber(high) && jsonx.CompareNumbers(raw, high) > 0:
		return fmt.Errorf("must be at most %s, not %s", document.Describe(high), document.Describe(raw))
	}
	return nil
}

func (d *Definition) checkText(raw string) error {
	if !jsonx.IsString(raw) {
		return nil
	}
	text := jsonx.Unquote(raw)
	switch length := utf8.RuneCountInString(text); {
	case d.MinLength != nil && length < *d.MinLength:
		return fmt.Errorf("must have at least %d characters, not %d", *d.MinLength, length)
	case d.MaxLength != nil && length > *d.MaxLength:
		return fmt.Errorf("must have at most %d characters, not %d", *d.MaxLength, length)
	}
	if pattern, err := document.CompilePattern(d.Pattern); err != nil || !pattern.MatchString(text) {
		return fmt.Errorf("must match the pattern %s, which %s does not",
			document.Quote(d.Pattern), document.Quote(text))
	}
	return nil
}
