package workflows

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/tidwall/gjson"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// forcedRunArgument gives, for some of the server's tools, the argument that is always set to the id of the
// workflow's run, whatever the step's input says. This makes the tool's writes and child runs belong to that run.
var forcedRunArgument = map[string]string{
	"submit_command": "correlation_id",
	"claim_region":   "correlation_id",
	"emit_event":     "correlation_id",
	"send_to_flow":   "correlation_id",
	"start_run":      "parent_id",
	"start_workflow": "parent_id",
}

// defaultRunArgument gives, for the tools that act on a run, the argument that is set to the id of the workflow's
// own run if the step's input leaves it out.
var defaultRunArgument = map[string]string{
	"revert_run": "correlation_id",
	"abort_run":  "correlation_id",
	"read_run":   "correlation_id",
}

// keyedActions lists the tools that are given an idempotency key if the step's input has none, so that a retry does
// not apply them twice.
var keyedActions = []string{"submit_command", "emit_event", "send_to_flow", "start_run", "start_workflow"}

// idempotencyKey returns RUN/STEP/VISIT for the current step. The key is the same for every attempt within one visit,
// and differs when a loop visits the step again. A long step id is replaced by its hash.
func (d *driver) idempotencyKey() string {
	stepID := d.Current.StepID
	if len(stepID) > 128 {
		stepID = admit.Digest(stepID)
	}
	return fmt.Sprint(d.run.ID, "/", stepID, "/", d.Current.Visit)
}

// actionInput returns the arguments for an action step's call. They are the step's input with its placeholders
// filled in and, for an action in this process, with the arguments that the server adds.
func (d *driver) actionInput(step *flow.Step) (Value, error) {
	input, err := d.scope().FillJSON(Value(cmp.Or(string(step.Input), "{}")))
	if err != nil {
		return nil, asInvalid("input", "Pass less.", err)
	}
	if _, isLocal := d.w.actions[step.ActionID]; isLocal {
		input, err = d.addRunArguments(step, input)
		if err != nil {
			return nil, err
		}
	}
	return input, layer.CheckValue("input", input)
}

// addRunArguments adds the run's id and an idempotency key to a tool's arguments, as forcedRunArgument,
// defaultRunArgument and keyedActions specify for that tool.
func (d *driver) addRunArguments(step *flow.Step, input Value) (Value, error) {
	// Tools also accept their arguments as a string that contains a JSON object. Unwrap such a string here, or it
	// would reach the tool without the forced run id.
	input = bytes.TrimSpace(documentText(input))
	if !jsonx.IsObject(string(input)) || !json.Valid(input) {
		return nil, model.Invalid("input", "Give the tool's arguments by name.",
			"of %s must be an object", step.ActionID)
	}
	action, arguments, runID := step.ActionID, jsonx.ParseObject(string(input)), jsonx.Quote(d.run.ID)
	if action == "send_to_flow" && gjson.GetBytes(input, "wait_seconds").Float() == 0 {
		// The step does not wait, so the message may still be processed after this run has ended. Writes under an
		// ended run's id are refused, so give the message a plain label instead of the run's id.
		runID = jsonx.Quote(d.idempotencyKey())
	}
	if name := forcedRunArgument[action]; name != "" {
		arguments.Set(name, runID)
	}
	// Default to this run only if the step's definition omits the argument. If the argument is there but its
	// placeholder had no value, the author meant another run, and reverting or aborting this one would be wrong.
	name := defaultRunArgument[action]
	if name != "" && isBlank(arguments.Get(name)) && !gjson.GetBytes(step.Input, name).Exists() {
		arguments.Set(name, runID)
		if action == "revert_run" {
			arguments.Set("include_children", cmp.Or(arguments.Get("include_children"), "true"))
		}
	}
	if slices.Contains(keyedActions, action) && isBlank(arguments.Get("idempotency_key")) {
		arguments.Set("idempotency_key", jsonx.Quote(d.idempotencyKey()))
	}
	return Value(arguments.String()), nil
}

// isBlank reports whether a tool would treat an argument with this raw JSON as omitted.
func isBlank(raw string) bool { return slices.Contains([]string{"", "null", `""`, `"null"`}, raw) }
