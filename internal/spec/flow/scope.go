package flow

import (
	"regexp"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
)

// Scope holds the values that a run's templates are filled from.
type Scope struct {
	// Context is the JSON object that {{ctx.path}} placeholders read.
	Context jsonx.Value
	// Variables are the values of {name} placeholders.
	Variables map[string]jsonx.Value
}

var placeholders = regexp.MustCompile(`\{\{\s*[\pL\pM\pN_.:/@-]+\s*\}\}|\{` + parameters.NamePattern + `\}`)

// parsePlaceholder returns the path of a {{path}} placeholder, always starting with ctx, or the name of a {name}
// placeholder.
func parsePlaceholder(placeholder string) (name string, isPath bool) {
	name = strings.TrimSpace(strings.Trim(placeholder, "{}"))
	isPath = strings.HasPrefix(placeholder, "{{")
	if isPath && name != "ctx" && !strings.HasPrefix(name, "ctx.") {
		name = "ctx." + name
	}
	return name, isPath
}

func (s Scope) filler() *document.Filler {
	root := newPathRoot(s.Context, nil)
	return &document.Filler{Pattern: placeholders, Lookup: func(placeholder string) (string, bool) {
		name, isPath := parsePlaceholder(placeholder)
		if isPath {
			return root.at(name).raw, true
		}
		value, known := s.Variables[name]
		return document.NonNull(value), known
	}}
}

// Text fills {{ctx.path}}, {{steps.id.field}} and {variable} in one pass. Once the inserted values exceed 4 MiB,
// the rest are left out and a note is appended that says so.
func (s Scope) Text(template string) string {
	filler := s.filler()
	text := filler.Text(template)
	if err := filler.Err(); err != nil {
		return text + "\n[cut: " + err.Error() + "]"
	}
	return text
}

// paths returns the context paths that a step's templates read, each once.
func (s *Step) paths() (paths []string) {
	texts := []string{s.AgentID, s.Prompt, string(s.Input)}
	if s.Human != nil {
		texts = append(texts, s.Human.Principal.Ref, s.Human.Message)
	}
	for _, placeholder := range placeholders.FindAllString(strings.Join(texts, "\x00"), -1) {
		if name, isPath := parsePlaceholder(placeholder); isPath {
			paths = append(paths, name)
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// Unfilled returns up to ten paths that a step's templates read but that have no value in the context.
func (s Scope) Unfilled(step *Step) []string {
	const maxPaths = 10
	root := newPathRoot(s.Context, nil)
	missing := slices.DeleteFunc(step.paths(), func(path string) bool { return root.at(path).raw != "" })
	missing = missing[:min(len(missing), maxPaths)]
	for i, path := range missing {
		missing[i] = document.Truncate(path, maxIDBytes)
	}
	return missing
}

// JSON is like FillJSON, but returns an error's message as a JSON string. No operation accepts a string as its
// input, so the error cannot pass for a filled template.
func (s Scope) JSON(template jsonx.Value) jsonx.Value {
	filled, err := s.FillJSON(template)
	if err != nil {
		return jsonx.Value(jsonx.Quote(err.Error()))
	}
	return filled
}

// FillJSON fills the strings and keys of a JSON template. A string that is exactly one placeholder is replaced by
// the value itself, or dropped if there is no value, so the result may be nil. It fails only if the inserted values
// exceed 4 MiB.
func (s Scope) FillJSON(template jsonx.Value) (jsonx.Value, error) {
	filler := s.filler()
	filled := filler.JSON(document.NonNull(template))
	if filled == "" || filler.Err() != nil {
		return nil, filler.Err()
	}
	return jsonx.Value(filled), nil
}
