package enginetest

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// Agent is a session with shorthands. Those whose names start with Try return an error; the others fail the test.
type Agent struct {
	*conductor.Session
	T *testing.T
}

// Agent opens a session in the default workspace.
func (env *Env) Agent(name, role string) Agent { return env.AgentIn("default", name, role) }

// AgentIn opens a session for an agent that may use only that workspace.
func (env *Env) AgentIn(workspace, name, role string) Agent {
	env.T.Helper()
	rights, err := env.Engine.Role(role)
	require.NoError(env.T, err)
	who := conductor.Identity{Agent: name, Role: rights, Workspaces: []string{workspace}}
	session, err := env.Engine.Session(who, "")
	require.NoError(env.T, err)
	return Agent{session, env.T}
}

// AgentAs opens a session in the default workspace for an identity with an owner or a limit on entity types.
func (env *Env) AgentAs(who conductor.Identity, role string) Agent {
	env.T.Helper()
	var err error
	who.Role, err = env.Engine.Role(role)
	require.NoError(env.T, err)
	who.Workspaces = []string{conductor.DefaultWorkspace}
	session, err := env.Engine.Session(who, "")
	require.NoError(env.T, err)
	return Agent{session, env.T}
}

// GlobalAdmin opens a session in one workspace for an admin that may use all of them.
func (env *Env) GlobalAdmin(workspace string) Agent {
	role, err := env.Engine.Role("admin")
	require.NoError(env.T, err)
	who := conductor.Identity{Agent: "global-admin", Role: role, Workspaces: []string{"*"}}
	session, err := env.Engine.Session(who, workspace)
	require.NoError(env.T, err)
	return Agent{session, env.T}
}

// Try submits a command. Its arguments are those of NewCommand.
func (a Agent) Try(commandType, payload string, extra ...string) (*conductor.Result, error) {
	return a.Submit(a.T.Context(), NewCommand(commandType, payload, extra...))
}

// Do submits a command that must be accepted.
func (a Agent) Do(commandType, payload string, extra ...string) *conductor.Result {
	a.T.Helper()
	result, err := a.Try(commandType, payload, extra...)
	require.NoError(a.T, err)
	return result
}

// Refused submits a command that must be refused with a status, and returns the refusal.
func (a Agent) Refused(status conductor.Status, commandType, payload string, extra ...string) *conductor.Error {
	a.T.Helper()
	_, err := a.Try(commandType, payload, extra...)
	return RequireStatus(a.T, status, err)
}

// Forbidden submits a command that the agent's role does not allow, and returns the dead letter's id.
func (a Agent) Forbidden(commandType, payload string, extra ...string) string {
	a.T.Helper()
	refusal := a.Refused(conductor.PermissionDenied, commandType, payload, extra...)
	require.Equal(a.T, true, refusal.Details["dead_lettered"])
	return refusal.Details["command_id"].(string)
}

// Enqueue submits an update_node that must be queued, and returns its command id.
func (a Agent) Enqueue(payload string, extra ...string) string {
	a.T.Helper()
	result := a.Do("update_node", payload, append(extra, `{"queue":true}`)...)
	require.Equal(a.T, conductor.Queued, result.Status)
	return result.CommandID
}

// CreateDomain creates Domain nodes and returns the id of the last.
func (a Agent) CreateDomain(names ...string) (id string) {
	a.T.Helper()
	for _, name := range names {
		id = a.Do("create_node", NewDomain(name)).Changes[0].ID
	}
	return id
}

// Link creates a LINKS edge and returns its id.
func (a Agent) Link(source, target string) string {
	a.T.Helper()
	payload := fmt.Sprintf(`{"source_id":%q,"target_id":%q,"edge_type":"LINKS"}`, source, target)
	return a.Do("create_edge", payload).Changes[0].ID
}

// CreateSampleGraph creates a.com -ab-> b.com -bc-> c.com, and an Ip node "ip" that has no edges.
func CreateSampleGraph(a Agent) {
	a.Do("batch_mutation", BatchOf("create_node", NewDomain("a.com"), NewDomain("b.com"), NewDomain("c.com"),
		`{"entity_type":"Ip","id":"ip","properties":{"address":"192.0.2.1"}}`))
	a.Do("batch_mutation", BatchOf("create_edge",
		`{"id":"ab","source_id":"domain:a.com","target_id":"domain:b.com","edge_type":"X"}`,
		`{"id":"bc","source_id":"domain:b.com","target_id":"domain:c.com","edge_type":"X"}`))
}

// Undo reverts a run.
func (a Agent) Undo(run string) *conductor.Result {
	a.T.Helper()
	result, err := a.RevertRun(a.T.Context(), conductor.RevertRunRequest{CorrelationID: run})
	require.NoError(a.T, err)
	return result
}

// MustDefineType defines a type from the JSON of the request.
func (a Agent) MustDefineType(request string) *conductor.TypeReply {
	a.T.Helper()
	reply, err := a.DefineType(a.T.Context(), FromJSON[conductor.DefineTypeRequest]("%s", request))
	require.NoError(a.T, err)
	return reply
}

// RequireStatus requires err to be a refusal with a status and a hint, and returns it.
func RequireStatus(t *testing.T, status conductor.Status, err error) *conductor.Error {
	t.Helper()
	var refusal *conductor.Error
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, status, refusal.Status, refusal.Message)
	require.NotEmpty(t, refusal.Hint)
	return refusal
}

// ErrorOf drops a call's reply and returns its error.
func ErrorOf[T any](_ T, err error) error { return err }
