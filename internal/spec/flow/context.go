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

// Run names one execution of a workflow.
type Run struct {
	ID        string `json:"id"`
	Workspace string `json:"workspace"`
	Workflow  string `json:"workflow"`
	Version   int64  `json:"version"`
}

// NewContext is the input's members, and then the engine's own, which replace any of the same name.
func NewContext(input jsonx.Value, run Run, parameters map[string]jsonx.Value) jsonx.Value {
	values := jsonx.ParseObject("")
	for _, name := range slices.Sorted(maps.Keys(parameters)) {
		values.Set(name, document.IsSet(parameters[name]))
	}
	ctx := objectOf(string(input))
	ctx.Set("input", cmp.Or(document.IsSet(input), "{}"))
	ctx.Set("run", jsonx.Encode(run))
	ctx.Set("parameters", values.String())
	ctx.Set("steps", "{}")
	ctx.Set("stepAttempts", "{}")
	return jsonx.Value(ctx.String())
}

// Variables are the parameters, and workspace, id, and class with its synonym blueprint.
func Variables(run Run, parameters map[string]jsonx.Value) map[string]jsonx.Value {
	variables := map[string]jsonx.Value{}
	maps.Copy(variables, parameters)
	for name, text := range map[string]string{"workspace": run.Workspace, "id": run.ID, "class": run.Workflow, "blueprint": run.Workflow} {
		variables[name] = jsonx.Value(jsonx.Quote(text))
	}
	return variables
}

// Enter counts a visit to a step in stepAttempts. The first is 1.
func Enter(ctx jsonx.Value, stepID string) (_ jsonx.Value, visit int) {
	entered := changePart(ctx, "stepAttempts", func(attempts *jsonx.Object) {
		before, _ := strconv.Atoi(attempts.Get(stepID))
		visit = before + 1
		attempts.Set(stepID, strconv.Itoa(visit))
	})
	return entered, visit
}

// Record keeps a step's latest result under steps. Call it after Next.
func Record(ctx jsonx.Value, stepID string, result jsonx.Value) jsonx.Value {
	return changePart(ctx, "steps", func(steps *jsonx.Object) { steps.Set(stepID, cmp.Or(document.IsSet(result), "null")) })
}

func changePart(ctx jsonx.Value, name string, change func(*jsonx.Object)) jsonx.Value {
	whole := objectOf(string(ctx))
	part := objectOf(whole.Get(name))
	change(part)
	whole.Set(name, part.String())
	return jsonx.Value(whole.String())
}

// objectOf takes anything but an object for an empty one.
func objectOf(raw string) *jsonx.Object {
	if raw = strings.TrimSpace(raw); !jsonx.IsObject(raw) {
		raw = ""
	}
	return jsonx.ParseObject(raw)
}
