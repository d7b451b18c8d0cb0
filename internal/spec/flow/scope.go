package flow

import (
	"regexp"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
)

// Scope is what a run's templates are filled from.
type Scope struct {
	Context   jsonx.Value
	Variables map[string]jsonx.Value
}

var placeholders = regexp.MustCompile(`\{\{\s*[\pL\pM\pN_.:/@-]+\s*\}\}|\{` + parameters.NamePattern + `\}`)

// reference reads a placeholder as a path under the context, or else as a variable's name.
func reference(placeholder string) (name string, isPath bool) {
	name = strings.TrimSpace(strings.Trim(placeholder, "{}"))
	if isPath = strings.HasPrefix(placeholder, "{{"); isPath && name != "ctx" && !strings.HasPrefix(name, "ctx.") {
		name = "ctx." + name
	}
	return name, isPath
}

func (s Scope) filler() *document.Filler {
	facts := factsOf(s.Context, nil)
	return &document.Filler{Pattern: placeholders, Lookup: func(placeholder string) (string, bool) {
		name, isPath := reference(placeholder)
		if isPath {
			return facts.at(name).raw, true
		}
		value, known := s.Variables[name]
		return document.IsSet(value), known
	}}
}

// Text fills {{ctx.path}}, {{steps.id.field}} and {variable} in one pass. Past 4 MiB values are
// left out, and a closing note says so.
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
		if name, isPath := reference(placeholder); isPath {
			paths = append(paths, name)
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// Unfilled names the first paths that a step's templates read and the context lacks.
func (s Scope) Unfilled(step *Step) []string {
	const most = 10
	facts := factsOf(s.Context, nil)
	missing := slices.DeleteFunc(step.paths(), func(path string) bool { return facts.at(path).raw != "" })
	missing = missing[:min(len(missing), most)]
	for i, path := range missing {
		missing[i] = document.Truncate(path, longestID)
	}
	return missing
}

// JSON is FillJSON with a fault told as a JSON string, which no operation takes for its input.
func (s Scope) JSON(template jsonx.Value) jsonx.Value {
	filled, err := s.FillJSON(template)
	if err != nil {
		return jsonx.Value(jsonx.Quote(err.Error()))
	}
	return filled
}

// FillJSON fills strings and keys. A string that is exactly one placeholder becomes that value, or
// is dropped if there is none; so the whole may be nil. It fails only past 4 MiB.
func (s Scope) FillJSON(template jsonx.Value) (jsonx.Value, error) {
	filler := s.filler()
	filled := filler.JSON(document.IsSet(template))
	if filled == "" || filler.Err() != nil {
		return nil, filler.Err()
	}
	return jsonx.Value(filled), nil
}
