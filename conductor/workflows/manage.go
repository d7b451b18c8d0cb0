package workflows

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/spec/blueprint"
	"graphconductor/internal/spec/parameters"
)

// maxAgentNames is how many holders a role may have, and how many emitters an event type may have.
const maxAgentNames = 100

// ManageRequest is the argument of [Workflows.Manage]. Action and Name are required, and the action determines which
// of the other fields are used.
type ManageRequest struct {
	Action     string           `json:"action" jsonschema:"enum=enable,enum=disable,enum=set_role,enum=declare_event,enum=define_parameter,enum=put_blueprint,enum=start_flow,enum=stop_flow,enum=remove_role,enum=remove_event,enum=remove_parameter,enum=remove_blueprint"`
	Name       string           `json:"name" jsonschema_description:"Of the workflow, role, event, parameter type, blueprint or flow."`
	Holders    []string         `json:"holders,omitempty" jsonschema_description:"set_role: all its holders, by agent name."`
	Definition Value            `json:"definition,omitempty" jsonschema_description:"declare_event: {description?, schema?, emitters?}. define_parameter: {type, default?, enum?, …}. put_blueprint: {class, flow, interfaces, parameters?, description?, tags?}, or that as YAML text."`
	Blueprint  string           `json:"blueprint,omitempty" jsonschema_description:"start_flow: what to start."`
	Parameters map[string]Value `json:"parameters,omitempty" jsonschema_description:"start_flow: their values."`
}

// Managed is the reply of [Workflows.Manage]. The fields after Name are set only when a flow is started or stopped.
type Managed struct {
	// Status is SUCCESS, or DUPLICATE if start_flow found an identical flow already running.
	Status conductor.Status `json:"status"`
	Action string           `json:"action"`
	Name   string           `json:"name"`
	// Flow is the flow that start_flow started.
	Flow *Flow `json:"flow,omitempty"`
	// RemovedQueues names the queues that stop_flow removed, and KeptQueues those that other flows still use.
	RemovedQueues []string `json:"removed_queues,omitempty"`
	KeptQueues    []string `json:"kept_queues,omitempty"`
	// DroppedTasks counts the open tasks that stop_flow deleted.
	DroppedTasks int64 `json:"dropped_tasks,omitempty"`
	// Notice is a warning, set if a new flow's messages will mix with those of another flow.
	Notice string `json:"notice,omitempty"`
}

// manageHandler implements one value of ManageRequest.Action.
type manageHandler struct {
	// allowed reports whether an access role may perform the action.
	allowed func(conductor.Role) bool
	// run performs the action. It returns a nil reply if it has nothing to report except success.
	run func(*layer.Tx, *conductor.Session, ManageRequest) (*Managed, error)
}

func isAdmin(role conductor.Role) bool  { return role.Admin }
func isEditor(role conductor.Role) bool { return role.Admin || role.DefineTypes }

var manageHandlers = map[string]manageHandler{
	"enable":  {conductor.Role.Writes, setEnabled},
	"disable": {conductor.Role.Writes, setEnabled},
	// Only admins may change who holds a role. Otherwise an agent with editor rights could make itself an approver.
	"set_role":         {isAdmin, setRole},
	"remove_role":      {isAdmin, removeRole},
	"declare_event":    {isEditor, declareEvent},
	"remove_event":     {isEditor, eventTypes.removeRequested},
	"define_parameter": {isEditor, defineParameter},
	"remove_parameter": {isEditor, parameterTypes.removeRequested},
	"put_blueprint":    {isEditor, putBlueprint},
	"remove_blueprint": {isEditor, blueprints.removeRequested},
	"start_flow":       {isEditor, startFlow},
	"stop_flow":        {isEditor, stopFlow},
}

// Manage performs one administrative action. It enables or disables a workflow, starts or stops a flow, or sets or
// removes a role, an event type, a parameter type or a blueprint.
//
// Only an admin may change roles. A workflow's owner may enable and disable it. Everything else needs an editor or
// an admin.
func (w *Workflows) Manage(ctx context.Context, s *conductor.Session, request ManageRequest) (*Managed, error) {
	handler, known := manageHandlers[request.Action]
	if !known {
		return nil, model.Invalid("action", "Use one of: "+joinKeys(manageHandlers)+".",
			"%s is not known", model.Quoted(request.Action))
	}
	if !handler.allowed(s.Identity().Role) {
		action := strings.ReplaceAll(request.Action, "_", " ")
		return nil, model.Denied(s.Identity(), action+" "+model.Quoted(request.Name))
	}
	if err := cmp.Or(checkName("name", request.Name), layer.CheckValue("definition", request.Definition)); err != nil {
		return nil, err
	}
	return write(ctx, w, s, "manage workflows", func(uow *lifecycle.UnitOfWork) (*Managed, error) {
		reply, err := handler.run(uow.Tx, s, request)
		if err != nil {
			return nil, err
		}
		reply = cmp.Or(reply, &Managed{Status: conductor.Success})
		reply.Action, reply.Name = request.Action, request.Name
		return reply, nil
	})
}

// joinKeys returns a map's keys in sorted order and separated by commas, for listing the valid choices in a hint.
func joinKeys[V any](m map[string]V) string { return strings.Join(slices.Sorted(maps.Keys(m)), ", ") }

// removeRequested deletes the record that a ManageRequest names, or returns NOT_FOUND if there is no such record.
func (t definitionTable[T]) removeRequested(
	tx *layer.Tx, _ *conductor.Session, request ManageRequest,
) (*Managed, error) {
	if _, err := t.require(tx, "name", request.Name); err != nil {
		return nil, err
	}
	t.remove(tx, request.Name)
	return nil, nil
}

// setEnabled enables or disables a workflow, which also turns its triggers on or off.
func setEnabled(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	before, err := workflowRecords.require(tx, "name", request.Name)
	if err != nil {
		return nil, err
	}
	after, err := loadForUpdate(tx, s, request.Name)
	if err != nil {
		return nil, err
	}
	after.Disabled = request.Action == "disable"
	saveWithTriggers(tx, before, after)
	return nil, nil
}

func checkAgentNames(field string, names []string) error {
	if len(names) > maxAgentNames {
		return model.OverLimit(field, "agents", maxAgentNames, "Name fewer.")
	}
	if slices.Contains(names, "") {
		return model.Invalid(field, "Give each agent's name.", "holds an empty name")
	}
	for _, name := range names {
		if err := model.CheckName(field, name); err != nil {
			return err
		}
	}
	return nil
}

func setRole(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	if err := checkAgentNames("holders", request.Holders); err != nil {
		return nil, err
	}
	// Start from an empty slice, so that a role without holders has [] in its JSON instead of null.
	holders := append([]string{}, request.Holders...)
	slices.Sort(holders)
	role := &Role{Name: request.Name, Holders: slices.Compact(holders), Change: changeBy(tx, s)}
	if err := roles.putWithinLimit(tx, request.Name, role); err != nil {
		return nil, err
	}
	wakeRunsAwaiting(tx, request.Name)
	return nil, nil
}

func removeRole(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	if _, err := roles.removeRequested(tx, s, request); err != nil {
		return nil, err
	}
	wakeRunsAwaiting(tx, request.Name)
	return nil, nil
}

// wakeRunsAwaiting makes the alarm due for every run that is waiting for an answer from a role. After the role's
// holders have changed, the answers so far may be enough, or there may be nobody left to answer.
func wakeRunsAwaiting(tx *layer.Tx, role string) {
	for _, a := range layer.Records[storedAwait](tx, selectAwaits+" AND principal = $2", principalKey("role", role)) {
		tx.SetAlarm(lifecycle.WorkflowAlarm, a.CorrelationID, tx.Now)
	}
}

func declareEvent(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	var given struct {
		Description string   `json:"description"`
		Schema      Value    `json:"schema"`
		Emitters    []string `json:"emitters"`
	}
	decoder := json.NewDecoder(strings.NewReader(cmp.Or(string(request.Definition), "{}")))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&given); err != nil {
		return nil, asInvalid("definition", "It takes description, schema and emitters.", err)
	}
	if string(given.Schema) == "null" {
		given.Schema = nil
	}
	if err := cmp.Or(
		admit.CheckSchema("definition.schema", given.Schema),
		checkAgentNames("definition.emitters", given.Emitters),
		model.CheckText("definition.description", given.Description),
	); err != nil {
		return nil, err
	}
	return nil, eventTypes.putWithinLimit(tx, request.Name, &EventType{
		Name:        request.Name,
		Description: given.Description,
		Schema:      given.Schema,
		Emitters:    given.Emitters,
		Change:      changeBy(tx, s),
	})
}

func defineParameter(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	definition, err := parameters.ParseDefinition(documentText(request.Definition))
	if err != nil {
		return nil, asInvalid("definition", `Send one such as {"type": "integer", "minimum": 1, "default": 3}.`, err)
	}
	parameterType := &ParameterType{Name: request.Name, Definition: definition, Change: changeBy(tx, s)}
	return nil, parameterTypes.putWithinLimit(tx, request.Name, parameterType)
}

// putBlueprint validates and stores a blueprint, replacing any blueprint of the same name. Flows that were started
// from the replaced blueprint are not affected.
func putBlueprint(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	const hint = "It takes class, flow, interfaces, parameters, description and tags."
	text, err := blueprint.ToJSON(documentText(request.Definition))
	if err != nil {
		return nil, asInvalid("definition", hint, err)
	}
	parsed, err := blueprint.Parse(text)
	if err != nil {
		return nil, asInvalid("definition", hint, err)
	}
	return nil, blueprints.putWithinLimit(tx, request.Name, &Blueprint{
		Name:        request.Name,
		Description: model.Excerpt(parsed.Description, model.MaxNoteBytes),
		Tags:        parsed.Tags,
		Definition:  text,
		Change:      changeBy(tx, s),
	})
}
