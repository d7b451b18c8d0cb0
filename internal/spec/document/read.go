// Package document holds what the formats of workflows, blueprints and parameter types share: reading JSON or YAML
// strictly, filling placeholders, and wording error messages.
package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"graphconductor/internal/base/jsonx"
)

const (
	// MaxBytes bounds a document, both as written and with its YAML aliases expanded.
	MaxBytes = 1 << 20
	// MaxDepth bounds the nesting of objects and lists.
	MaxDepth = 100
)

var (
	// ErrTooLarge is returned for a document of more than MaxBytes.
	ErrTooLarge = errors.New("the document is larger than 1 MiB; shorten it or split it")
	errTooDeep  = fmt.Errorf("the document nests deeper than %d levels; flatten it", MaxDepth)
	errEmpty    = errors.New("the document is empty; give an object in JSON or YAML")
)

// looksLikeJSON matches text that was meant as JSON. Invalid JSON must not go to the YAML reader, which would read
// a // comment as part of a value.
var looksLikeJSON = regexp.MustCompile(`^\s*(\{\s*("|//|/\*|“)|//|/\*)`)

// fenced matches a document that is still inside the Markdown code block it was copied from.
var fenced = regexp.MustCompile("(?s)^\\s*```\\w*(\\r?\\n.*\\n)```\\s*$")

// Read turns an object written in JSON or YAML into compact JSON. Models often send a document as one JSON string,
// so the content of such a string is read as the document.
func Read(text []byte) (string, error) {
	raw, err := readValue(text)
	if err != nil {
		return raw, err
	}
	if jsonx.IsString(raw) && json.Valid(text) {
		raw, err = readValue([]byte(jsonx.Unquote(raw)))
		if err != nil {
			return raw, err
		}
	}
	if !jsonx.IsObject(raw) {
		return "", fmt.Errorf("the document must be an object in JSON or YAML, not %s", Describe(raw))
	}
	return raw, nil
}

func readValue(text []byte) (string, error) {
	if len(text) > MaxBytes {
		return "", ErrTooLarge
	}
	text, err := toUTF8(text)
	if err != nil {
		return "", err
	}
	if inner := fenced.FindSubmatch(text); inner != nil {
		text = inner[1]
	}
	if !json.Valid(text) && !looksLikeJSON.Match(text) {
		return fromYAML(text)
	}
	return fromJSON(text)
}

// toUTF8 converts text that has a byte order mark to plain UTF-8, and refuses NUL and invalid bytes.
func toUTF8(text []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return nil, fmt.Errorf("the document cannot be decoded (%w); save it as UTF-8", err)
	}
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRune(text[at:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			return nil, fmt.Errorf("line %d is not UTF-8 text; save the document as UTF-8", lineAt(text, at))
		}
		at += size
	}
	return text, nil
}

func lineAt(text []byte, offset int) int {
	return 1 + bytes.Count(text[:min(offset, len(text))], []byte("\n"))
}

func fromJSON(text []byte) (string, error) {
	if jsonx.Depth(string(text)) > MaxDepth {
		return "", errTooDeep
	}
	var value json.RawMessage
	if syntax, bad := errors.AsType[*json.SyntaxError](json.Unmarshal(text, &value)); bad {
		return "", fmt.Errorf("line %d is not valid JSON: %w; "+
			"JSON has no comments or trailing commas, and only straight double quotes",
			lineAt(text, max(int(syntax.Offset)-1, 0)), syntax)
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, value); err != nil {
		return "", err
	}
	return compact.String(), checkDuplicateKeys(compact.String(), "")
}

func checkDuplicateKeys(raw, path string) error {
	switch {
	case jsonx.IsObject(raw):
		seen := map[string]bool{}
		for name, value := range jsonx.Members(raw) {
			if seen[name] {
				return FieldError{MemberPath(path, name), "is given twice; keep one"}
			}
			seen[name] = true
			if err := checkDuplicateKeys(value, MemberPath(path, name)); err != nil {
				return err
			}
		}
	case jsonx.IsArray(raw):
		index := 0
		for element := range jsonx.Elements(raw) {
			if err := checkDuplicateKeys(element, ElementPath(path, index)); err != nil {
				return err
			}
			index++
		}
	}
	return nil
}
