package conductor_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// Ids of the Domain nodes that most tests use.
const (
	DomainA = "domain:a.com"
	DomainB = "domain:b.com"
	DomainC = "domain:c.com"
	DomainD = "domain:d.com"
)

// HangTimeout only ends a test that would otherwise never end.
const HangTimeout = time.Minute

// FromJSON reads a request from the JSON that a tool would get.
func FromJSON[T any](format string, args ...any) (request T) {
	decoder := json.NewDecoder(strings.NewReader(fmt.Sprintf(format, args...)))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&request); err != nil {
		panic(fmt.Sprintf("bad JSON in a test: %v: %s", err, format))
	}
	return request
}

func ToJSON(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	require.NoError(t, err)
	return string(text)
}

func each[From, To any](items []From, pick func(From) To) []To {
	var picked []To
	for _, item := range items {
		picked = append(picked, pick(item))
	}
	return picked
}

func EntityIDs(entities []conductor.Entity) []string {
	return each(entities, func(e conductor.Entity) string { return e.ID })
}

// Numbered fills in a format for each of 0 to n-1.
func Numbered(n int, format string) []string {
	texts := make([]string, n)
	for i := range texts {
		texts[i] = fmt.Sprintf(format, i)
	}
	return texts
}

// BatchOf builds a batch's payload from payloads of one command type.
func BatchOf(commandType string, payloads ...string) string {
	return `{"operations":[` + strings.Join(each(payloads, func(payload string) string {
		return fmt.Sprintf(`{"command_type":%q,"payload":%s}`, commandType, payload)
	}), ",") + `]}`
}

func NewDomain(name string) string {
	return `{"entity_type":"Domain","properties":{"domain":"` + name + `"}}`
}

func IDOnly(id string) string { return fmt.Sprintf(`{"id":%q}`, id) }

// Increment is an update that counts how often it was applied.
func Increment(id string) string { return fmt.Sprintf(`{"id":%q,"increment":{"n":1}}`, id) }

// RecordOrder is an update that records its turn in the list "order".
func RecordOrder(id string, mark any) string {
	return fmt.Sprintf(`{"id":%q,"add_to_set":{"order":[%#v]}}`, id, mark)
}

func WithClaim(lease *conductor.Lease) string { return fmt.Sprintf(`{"claim_id":%q}`, lease.ClaimID) }

func WithVersion(id string, version int) string {
	return fmt.Sprintf(`{"expected_versions":{%q:%d}}`, id, version)
}

func CommandID(id string) conductor.CommandRequest { return conductor.CommandRequest{CommandID: id} }

// AgentAs opens a session for an identity that the shorter forms cannot describe.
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

// PassivePeer is a peer that does no background work.
func (env *Env) PassivePeer() *Env {
	passive := *env
	passive.Config.Passive = true
	return passive.Peer()
}

// Property returns a property's JSON text, or "" if there is none.
func (a Agent) Property(id, name string) string {
	a.T.Helper()
	entity := a.Entity(id)
	require.NotNil(a.T, entity, id)
	var properties map[string]json.RawMessage
	require.NoError(a.T, json.Unmarshal(entity.Properties, &properties))
	return string(properties[name])
}

func (a Agent) Overview() *conductor.Overview {
	a.T.Helper()
	overview, err := a.Status(a.T.Context())
	require.NoError(a.T, err)
	return overview
}

func (a Agent) TryClaim(format string, args ...any) (*conductor.Lease, error) {
	return a.Claim(a.T.Context(), FromJSON[conductor.ClaimRequest](format, args...))
}

func (a Agent) MustClaim(format string, args ...any) *conductor.Lease {
	a.T.Helper()
	lease, err := a.TryClaim(format, args...)
	require.NoError(a.T, err)
	return lease
}

func (a Agent) ClaimNode(id string) *conductor.Lease {
	a.T.Helper()
	return a.MustClaim(`{"node_ids":[%q]}`, id)
}

func (a Agent) Release(lease *conductor.Lease) {
	a.T.Helper()
	_, err := a.ReleaseClaim(a.T.Context(), conductor.ReleaseRequest{ClaimID: lease.ClaimID})
	require.NoError(a.T, err)
}

// Enqueue sends an update that must be queued, and returns its command id.
func (a Agent) Enqueue(payload string, extra ...string) string {
	a.T.Helper()
	result := a.Do("update_node", payload, append(extra, `{"queue":true}`)...)
	require.Equal(a.T, conductor.Queued, result.Status)
	return result.CommandID
}

// Forbidden sends a command that its role may not, and returns the dead letter's id.
func (a Agent) Forbidden(commandType, payload string, extra ...string) string {
	a.T.Helper()
	refusal := a.Refused(conductor.PermissionDenied, commandType, payload, extra...)
	require.Equal(a.T, true, refusal.Details["dead_lettered"])
	return refusal.Details["command_id"].(string)
}

func (a Agent) CommandInfo(id string) *conductor.CommandInfo {
	a.T.Helper()
	info, err := a.Command(a.T.Context(), CommandID(id))
	require.NoError(a.T, err)
	return info
}

// Await looks again whenever the workspace's head moves, until done is true.
func (a Agent) Await(what string, done func() bool) {
	a.T.Helper()
	heads, stop := a.Watch()
	defer stop()
	for timeout := time.After(HangTimeout); !done(); {
		select {
		case <-heads:
		case <-timeout:
			require.FailNow(a.T, "gave up waiting for "+what)
		}
	}
}

func (a Agent) AwaitState(id, state string) *conductor.CommandInfo {
	a.T.Helper()
	a.Await(id+" to be "+state, func() bool { return a.CommandInfo(id).State == state })
	return a.CommandInfo(id)
}

func (a Agent) MustReadNode(format string, args ...any) *conductor.NodeReply {
	a.T.Helper()
	reply, err := a.ReadNode(a.T.Context(), FromJSON[conductor.NodeRequest](format, args...))
	require.NoError(a.T, err)
	return reply
}

func (a Agent) MustReadRegion(format string, args ...any) *conductor.Region {
	a.T.Helper()
	region, err := a.ReadRegion(a.T.Context(), FromJSON[conductor.RegionRequest](format, args...))
	require.NoError(a.T, err)
	return region
}

func (a Agent) MustTimeline(format string, args ...any) *conductor.Timeline {
	a.T.Helper()
	timeline, err := a.Timeline(a.T.Context(), FromJSON[conductor.TimelineRequest](format, args...))
	require.NoError(a.T, err)
	return timeline
}

func (a Agent) EventOf(result *conductor.Result) conductor.Event {
	a.T.Helper()
	return a.MustTimeline(`{"event_id":%q}`, result.EventID).Events[0]
}

func (a Agent) MustDefineType(request string) *conductor.TypeReply {
	a.T.Helper()
	reply, err := a.DefineType(a.T.Context(), FromJSON[conductor.DefineTypeRequest]("%s", request))
	require.NoError(a.T, err)
	return reply
}

// ErrorOf drops a call's reply.
func ErrorOf[T any](_ T, err error) error { return err }
