package workflows

import (
	"bytes"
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
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/spec/blueprint"
	"graphconductor/internal/spec/parameters"
)

const mostHolders = 100

// ManageRequest is one piece of administration.
type ManageRequest struct {
	Action     string           `json:"action" jsonschema:"enum=enable,enum=disable,enum=set_role,enum=declare_event,enum=define_parameter,enum=put_blueprint,enum=start_flow,enum=stop_flow,enum=remove_role,enum=remove_event,enum=remove_parameter,enum=remove_blueprint"`
	Name       string           `json:"name" jsonschema_description:"Of the workflow, role, event, parameter type, blueprint or flow."`
	Holders    []string         `json:"holders,omitempty" jsonschema_description:"set_role: all its holders, by agent name."`
	Definition Value            `json:"definition,omitempty" jsonschema_description:"declare_event: {description?, schema?, emitters?}. define_parameter: {type, default?, enum?, …}. put_blueprint: {class, flow, interfaces, parameters?, description?, tags?}, or that as YAML text."`
	Blueprint  string           `json:"blueprint,omitempty" jsonschema_description:"start_flow: what to start."`
	Parameters map[string]Value `json:"parameters,omitempty" jsonschema_description:"start_flow: their values."`
}

// Managed is the reply to it. The fields after Name are for flows.
type Managed struct {
	Status        conductor.Status `json:"status"`
	Action        string           `json:"action"`
	Name          string           `json:"name"`
	Flow          *Flow            `json:"flow,omitempty"`
	RemovedQueues []string         `json:"removed_queues,omitempty"`
	KeptQueues    []string         `json:"kept_queues,omitempty"`
	DroppedTasks  int64            `json:"dropped_tasks,omitempty"`
	Notice        string           `json:"notice,omitempty"`
}

type chore struct {
	may func(conductor.Role) bool
	do  func(*layer.Tx, *conductor.Session, ManageRequest) (*Managed, error)
}

func admins(role conductor.Role) bool  { return role.Admin }
func editors(role conductor.Role) bool { return role.Admin || role.DefineTypes }

// Only admins name approvers, or an editor's agent could make itself one.
var chores = map[string]chore{
	"enable": {conductor.Role.Writes, switchWorkflow}, "disable": {conductor.Role.Writes, switchWorkflow},
	"set_role": {admins, setRole}, "remove_role": {admins, removeRole},
	"declare_event": {editors, declareEvent}, "remove_event": {editors, eventTypes.discard},
	"define_parameter": {editors, defineParameter}, "remove_parameter": {editors, parameterTypes.discard},
	"put_blueprint": {editors, putBlueprint}, "remove_blueprint": {editors, blueprints.discard},
	"start_flow": {editors, startFlow}, "stop_flow": {editors, stopFlow},
}

// Manage switches workflows on and off, and keeps roles, events, parameter types, blueprints and flows.
func (w *Workflows) Manage(ctx context.Context, s *conductor.Session, request ManageRequest) (*Managed, error) {
	c, known := chores[request.Action]
	if !known {
		return nil, model.Invalid("action", "Use one of: "+strings.Join(slices.Sorted(maps.Keys(chores)), ", ")+".", "%s is not known", model.Quoted(request.Action))
	}
	if !c.may(s.Identity().Role) {
		return nil, model.Denied(s.Identity(), strings.ReplaceAll(request.Action, "_", " ")+" "+model.Quoted(request.Name))
	}
	if err := cmp.Or(checkName("name", request.Name), layer.CheckValue("definition", request.Definition)); err != nil {
		return nil, err
	}
	return write(ctx, w, s, "manage workflows", func(book *lifecycle.Book) (*Managed, error) {
		reply, err := c.do(book.Tx, s, request)
		reply = cmp.Or(reply, &Managed{Status: conductor.Success})
		reply.Action, reply.Name = request.Action, request.Name
		return reply, err
	})
}

func (s shelf[T]) discard(tx *layer.Tx, _ *conductor.Session, request ManageRequest) (*Managed, error) {
	_, err := s.need(tx, "name", request.Name)
	if err == nil {
		s.remove(tx, request.Name)
	}
	return nil, err
}

func (s shelf[T]) add(tx *layer.Tx, name string, record *T) error {
	err := s.checkRoom(tx, name)
	if err == nil {
		s.put(tx, name, record)
	}
	return err
}

func switchWorkflow(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	before, err := heads.need(tx, "name", request.Name)
	if err != nil {
		return nil, err
	}
	after, err := editable(tx, s, request.Name)
	if err == nil {
		after.Disabled = request.Action == "disable"
		rearm(tx, before, after)
	}
	return nil, err
}

func checkAgents(field string, names []string) error {
	if len(names) > mostHolders {
		return model.OverLimit(field, "agents", mostHolders, "Name fewer.")
	}
	if slices.Contains(names, "") {
		return model.Invalid(field, "Give each agent's name.", "holds an empty name")
	}
	return cmp.Or(slicesx.Map(names, func(name string) error { return model.CheckName(field, name) })...)
}

func setRole(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	err := checkAgents("holders", request.Holders)
	if err == nil {
		err = roles.add(tx, request.Name, &Role{request.Name, append([]string{}, slices.Compact(slices.Sorted(slices.Values(request.Holders)))...), changeBy(tx, s)})
	}
	if err == nil {
		reviewAwaitsOf(tx, request.Name)
	}
	return nil, err
}

func removeRole(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	_, err := roles.discard(tx, s, request)
	if err == nil {
		reviewAwaitsOf(tx, request.Name)
	}
	return nil, err
}

// reviewAwaitsOf wakes the runs that wait for a role, whose quorum may now be met or out of reach.
func reviewAwaitsOf(tx *layer.Tx, role string) {
	for _, a := range layer.Records[await](tx, selectAwaits+" AND principal = $2", principalKey("role", role)) {
		tx.SetAlarm(lifecycle.WorkflowAlarm, a.CorrelationID, tx.Now)
	}
}

func declareEvent(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	var given struct {
		Description string   `json:"description"`
		Schema      Value    `json:"schema"`
		Emitters    []string `json:"emitters"`
	}
	decoder := json.NewDecoder(bytes.NewReader([]byte(cmp.Or(string(request.Definition), "{}"))))
	decoder.DisallowUnknownFields()
	err := invalid("definition", "It takes description, schema and emitters.", decoder.Decode(&given))
	if string(given.Schema) == "null" {
		given.Schema = nil
	}
	if err = cmp.Or(err, admit.CheckSchema("definition.schema", given.Schema), checkAgents("definition.emitters", given.Emitters), model.CheckText("definition.description", given.Description)); err != nil {
		return nil, err
	}
	return nil, eventTypes.add(tx, request.Name, &EventType{request.Name, given.Description, given.Schema, given.Emitters, changeBy(tx, s)})
}

func defineParameter(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	definition, err := parameters.ParseDefinition(document(request.Definition))
	if err != nil {
		return nil, invalid("definition", `Send one such as {"type": "integer", "minimum": 1, "default": 3}.`, err)
	}
	return nil, parameterTypes.add(tx, request.Name, &ParameterType{request.Name, definition, changeBy(tx, s)})
}

// putBlueprint leaves the flows that were started from an earlier one as they are.
func putBlueprint(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	const hint = "It takes class, flow, interfaces, parameters, description and tags."
	text, err := blueprint.ToJSON(document(request.Definition))
	if err != nil {
		return nil, invalid("definition", hint, err)
	}
	parsed, err := blueprint.Parse(text)
	if err != nil {
		return nil, invalid("definition", hint, err)
	}
	return nil, blueprints.add(tx, request.Name, &Blueprint{request.Name, model.Excerpt(parsed.Description, model.MaxNoteBytes), parsed.Tags, text, changeBy(tx, s)})
}
