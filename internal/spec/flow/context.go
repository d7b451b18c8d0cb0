package flow

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Run identifies one execution of a workflow. Templates and predicates read it as ctx.run.
type Run struct {
	ID        string `json:"id"`
	Workspace string `json:"workspace"`
	Workflow  string `json:"workflow"`
	Version   int64  `json:"version"`
}

// NewContext returns a new run's context: the members of its input, plus input, run, parameters, steps and
// stepAttempts. These five replace input members of the same name.
func NewContext(input jsonx.Value, run Run, parameters map[string]jsonx.Value) jsonx.Value {
	values := jsonx.ParseObject("")
	for _, name := range slices.Sorted(maps.Keys(parameters)) {
		values.Set(name, document.NonNull(parameters[name]))
	}
	ctx := objectOf(string(input))
	ctx.Set("input", cmp.Or(document.NonNull(input), "{}"))
	ctx.Set("run", jsonx.Encode(run))
	ctx.Set("parameters", values.String())
	ctx.Set("steps", "{}")
	ctx.Set("stepAttempts", "{}")
	return jsonx.Value(ctx.String())
}

// Variables returns the values of a run's {name} placeholders: the parameters, plus workspace, id, and class with
// its synonym blueprint.
func Variables(run Run, parameters map[string]jsonx.Value) map[string]jsonx.Value {
	variables := map[string]jsonx.Value{}
	maps.Copy(variables, parameters)
	reserved := map[string]string{
		"workspace": run.Workspace, "id": run.ID, "class": run.Workflow, "blueprint": run.Workflow,
	}
	for name, text := range reserved {
		variables[name] = jsonx.Value(jsonx.Quote(text))
	}
	return variables
}

// Enter counts a visit to a step in ctx.stepAttempts. It returns the new context and the visit's number, starting
// at 1.
func Enter(ctx jsonx.Value, stepID string) (_ jsonx.Value, visit int) {
	entered := updateMember(ctx, "stepAttempts", func(attempts *jsonx.Object) {
		before, _ := strconv.Atoi(attempts.Get(stepID))
		visit = before + 1
		attempts.Set(stepID, strconv.Itoa(visit))
	})
	return entered, visit
}

// Record returns the context with a step's latest result stored in ctx.steps. Call it after Next.
func Record(ctx jsonx.Value, stepID string, result jsonx.Value) jsonx.Value {
	return updateMember(ctx, "steps", func(steps *jsonx.Object) {
		steps.Set(stepID, cmp.Or(document.NonNull(result), "null"))
	})
}

// updateMember returns the context after applying change to the object that is its named member.
func updateMember(ctx jsonx.Value, name string, change func(*jsonx.Object)) jsonx.Value {
	whole := objectOf(string(ctx))
	part := objectOf(whole.Get(name))
	change(part)
	whole.Set(name, part.String())
	return jsonx.Value(whole.String())
}

// objectOf parses an object. Any other value gives an empty object.
func objectOf(raw string) *jsonx.Object {
	if raw = strings.TrimSpace(raw); !jsonx.IsObject(raw) {
		raw = ""
	}
	return jsonx.ParseObject(raw)
}
