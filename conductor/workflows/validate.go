package workflows

import (
	"slices"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/spec/flow"
)

// maxProblems is how many errors, and how many warnings, a reply lists for a graph that is not valid.
const maxProblems = 25

// validate checks a graph, including its references to the workspace's operations, roles, events and parameter types.
// If strict is true, a role, event or worker's operation that does not exist yet is an error instead of a warning.
func (w *Workflows) validate(tx *layer.Tx, graph *Graph, strict bool) Validation {
	validation := graph.Validate(&flow.Catalogue{
		Operations:     w.operations(tx),
		Roles:          roles.names(tx),
		Events:         eventTypes.names(tx),
		ParameterTypes: parameterTypes.names(tx),
		Strict:         strict,
	})
	automatic := slices.IndexFunc(graph.Triggers, func(t flow.Trigger) bool {
		return hasKind(t, eventTrigger) || hasKind(t, cronTrigger) || hasKind(t, graphTrigger)
	})
	if !validation.OK || automatic < 0 {
		return validation
	}
	// A trigger starts a run without any parameter values, so a workflow with one needs a default for each parameter.
	if _, err := resolveParameters(tx, graph.Parameters, nil); err != nil {
		validation.OK = false
		validation.Errors = []flow.Problem{{
			Code:    "trigger_needs_defaults",
			NodeIDs: []string{graph.Triggers[automatic].ID},
			Message: "a trigger gives no parameters, so each needs a default: " + err.Error(),
		}}
	}
	return validation
}

// truncateValidation keeps only the first maxProblems errors and warnings, so that a reply stays small.
func truncateValidation(v Validation) Validation {
	v.Errors = v.Errors[:min(len(v.Errors), maxProblems)]
	v.Warnings = v.Warnings[:min(len(v.Warnings), maxProblems)]
	return v
}

// invalidGraphError returns the refusal for a graph that failed validation, with the problems in its details.
func invalidGraphError(v Validation) error {
	const hint = "details.errors has each fault with the steps that it concerns. Nothing was stored."
	truncated := truncateValidation(v)
	return model.Refuse(model.ValidationError, hint,
		"the graph is not valid (errors: %d), first %s: %s", len(v.Errors), v.Errors[0].Code, v.Errors[0].Message).
		With("ok", false).With("errors", truncated.Errors).With("warnings", truncated.Warnings)
}
