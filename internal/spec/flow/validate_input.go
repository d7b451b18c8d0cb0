package flow

import (
	"cmp"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
	"graphconductor/internal/spec/schemafit"
)

// checkInput derives a schema from an action's input template and compares it with the operation's input schema. It
// assumes that every placeholder will have a value.
func (v *validator) checkInput(s *Step, operation Operation) {
	template := cmp.Or(document.NonNull(s.Input), "{}")
	written := objectOf(template)
	for _, m := range schemafit.Compare(v.schemaOf(template), schemafit.Parse(operation.Input), operation.Lenient) {
		if slices.Contains(operation.Supplied, m.Path) && written.Get(m.Path) == "" {
			continue
		}
		field := strings.TrimSuffix("input."+m.Path, ".")
		if m.Certain {
			v.errors.addFor(s.subject(), "input_mismatch", "%s cannot fit %s: it %s", field, s.ActionID, m.Problem)
		} else if m.WhenPresent {
			v.warnings.addFor(s.subject(), "input_mismatch",
				"%s fits %s only when absent: it %s", field, s.ActionID, m.Problem)
		}
	}
}

func typeSchema(name string) *schemafit.Schema {
	return schemafit.Parse(jsonx.Value(`{"type":"` + name + `"}`))
}

var anyText = typeSchema("string")

// schemaOf returns a schema of all the values that a JSON template can be filled to.
func (v *validator) schemaOf(template string) *schemafit.Schema {
	switch {
	case jsonx.IsObject(template):
		return v.schemaOfObject(template)
	case jsonx.IsArray(template):
		var elements []*schemafit.Schema
		for element := range jsonx.Elements(template) {
			elements = append(elements, v.schemaOf(element))
		}
		return schemafit.Tuple(slices.DeleteFunc(elements, (*schemafit.Schema).Never))
	case !jsonx.IsString(template) || !v.hasPlaceholder(jsonx.Unquote(template)):
		return schemafit.Literal(template)
	case solePlaceholder(template) != "":
		return v.schemaOfPlaceholder(solePlaceholder(template))
	}
	return anyText
}

func (v *validator) schemaOfObject(template string) *schemafit.Schema {
	var members []schemafit.Member
	open := false
	for name, value := range jsonx.Members(template) {
		if v.hasPlaceholder(name) {
			open = true
		} else {
			members = append(members, schemafit.Member{Name: name, Schema: v.schemaOf(value)})
		}
	}
	return schemafit.Object(members, open)
}

// hasPlaceholder reports whether a run would replace anything in the text.
func (v *validator) hasPlaceholder(text string) bool {
	return slices.ContainsFunc(placeholders.FindAllString(text, -1), func(placeholder string) bool {
		name, isPath := parsePlaceholder(placeholder)
		return isPath || v.isVariable(name)
	})
}

func (v *validator) schemaOfPlaceholder(placeholder string) *schemafit.Schema {
	name, isPath := parsePlaceholder(placeholder)
	parts := strings.SplitN(name, ".", document.MaxDepth)
	switch {
	case !isPath && parameters.Reserved(name):
		return anyText
	case !isPath:
		return v.schemaOfParameter(name)
	case len(parts) == 3 && parts[1] == "parameters":
		return v.schemaOfParameter(parts[2])
	case len(parts) >= 4 && parts[1] == "steps" && parts[3] == "error":
		return schemafit.Any() // any step that fails has an error member, whatever its schema says
	case len(parts) >= 3 && parts[1] == "steps" && v.isStep[parts[2]]:
		if v.outputs[parts[2]] == nil {
			v.outputs[parts[2]] = schemafit.Parse(v.outputOf(v.Step(parts[2])))
		}
		return v.outputs[parts[2]].At(parts[3:])
	}
	return schemafit.Any()
}

func (v *validator) schemaOfParameter(name string) *schemafit.Schema {
	if wanted := v.Parameters[name].Type; slices.Contains(parameters.BuiltIn(), wanted) {
		return typeSchema(wanted)
	}
	return schemafit.Any()
}

// outputOf returns the schema of a step's result, or nil if it is unknown.
func (v *validator) outputOf(s *Step) jsonx.Value {
	switch s.Kind {
	case Agent:
		return s.ResultSchema
	case Action:
		return v.catalogue.Operations[s.ActionID].Output
	case HumanStep:
		return jsonx.Value(`{"type":"object","properties":{"approved":{"type":"boolean"}}}`)
	}
	return nil
}
