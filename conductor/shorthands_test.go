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
	aCom = "domain:a.com"
	bCom = "domain:b.com"
	cCom = "domain:c.com"
	dCom = "domain:d.com"
)

// hangAfter only ends a test that would otherwise never end.
const hangAfter = time.Minute

// parsed reads a request from the JSON that a tool would get.
func parsed[T any](format string, args ...any) (request T) {
	decoder := json.NewDecoder(strings.NewReader(fmt.Sprintf(format, args...)))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&request); err != nil {
		panic(fmt.Sprintf("bad JSON in a test: %v: %s", err, format))
	}
	return request
}

func encoded(t *testing.T, value any) string {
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

func entityIDs(entities []conductor.Entity) []string {
	return each(entities, func(e conductor.Entity) string { return e.ID })
}

// numbered fills in a format for each of 0 to n-1.
func numbered(n int, format string) []string {
	texts := make([]string, n)
	for i := range texts {
		texts[i] = fmt.Sprintf(format, i)
	}
	return texts
}

// batchOf builds a batch's payload from payloads of one command type.
func batchOf(commandType string, payloads ...string) string {
	return `{"operations":[` + strings.Join(each(payloads, func(payload string) string {
		return fmt.Sprintf(`{"command_type":%q,"payload":%s}`, commandType, payload)
	}), ",") + `]}`
}

func newDomain(name string) string {
	return `{"entity_type":"Domain","properties":{"domain":"` + name + `"}}`
}

func idOnly(id string) string { return fmt.Sprintf(`{"id":%q}`, id) }

// bump is an update that counts how often it was applied.
func bump(id string) string { return fmt.Sprintf(`{"id":%q,"increment":{"n":1}}`, id) }

// trace is an update that records its turn in the list "order".
func trace(id string, mark any) string {
	return fmt.Sprintf(`{"id":%q,"add_to_set":{"order":[%#v]}}`, id, mark)
}

func under(lease *conductor.Lease) string { return fmt.Sprintf(`{"claim_id":%q}`, lease.ClaimID) }

func expecting(id string, version int) string {
	return fmt.Sprintf(`{"expected_versions":{%q:%d}}`, id, version)
}

func commandID(id string) conductor.CommandRequest { return conductor.CommandRequest{CommandID: id} }

// as opens a session for an identity that the shorter forms cannot describe.
func (w *world) as(who conductor.Identity, role string) agent {
	w.t.Helper()
	var err error
	who.Role, err = w.engine.Role(role)
	require.NoError(w.t, err)
	who.Workspaces = []string{conductor.DefaultWorkspace}
	session, err := w.engine.Session(who, "")
	require.NoError(w.t, err)
	return agent{session, w.t}
}

// passivePeer is a peer that does no background work.
func (w *world) passivePeer() *world {
	passive := *w
	passive.config.Passive = true
	return passive.peer()
}

// property returns a property's JSON text, or "" if there is none.
func (a agent) property(id, name string) string {
	a.t.Helper()
	entity := a.entity(id)
	require.NotNil(a.t, entity, id)
	var properties map[string]json.RawMessage
	require.NoError(a.t, json.Unmarshal(entity.Properties, &properties))
	return string(properties[name])
}

func (a agent) overview() *conductor.Overview {
	a.t.Helper()
	overview, err := a.Status(a.t.Context())
	require.NoError(a.t, err)
	return overview
}

func (a agent) tryHold(format string, args ...any) (*conductor.Lease, error) {
	return a.Claim(a.t.Context(), parsed[conductor.ClaimRequest](format, args...))
}

func (a agent) hold(format string, args ...any) *conductor.Lease {
	a.t.Helper()
	lease, err := a.tryHold(format, args...)
	require.NoError(a.t, err)
	return lease
}

func (a agent) holdNode(id string) *conductor.Lease {
	a.t.Helper()
	return a.hold(`{"node_ids":[%q]}`, id)
}

func (a agent) letGo(lease *conductor.Lease) {
	a.t.Helper()
	_, err := a.ReleaseClaim(a.t.Context(), conductor.ReleaseRequest{ClaimID: lease.ClaimID})
	require.NoError(a.t, err)
}

// enqueue sends an update that must be queued, and returns its command id.
func (a agent) enqueue(payload string, extra ...string) string {
	a.t.Helper()
	result := a.do("update_node", payload, append(extra, `{"queue":true}`)...)
	require.Equal(a.t, conductor.Queued, result.Status)
	return result.CommandID
}

// forbidden sends a command that its role may not, and returns the dead letter's id.
func (a agent) forbidden(commandType, payload string, extra ...string) string {
	a.t.Helper()
	refusal := a.refused(conductor.PermissionDenied, commandType, payload, extra...)
	require.Equal(a.t, true, refusal.Details["dead_lettered"])
	return refusal.Details["command_id"].(string)
}

func (a agent) fate(id string) *conductor.CommandInfo {
	a.t.Helper()
	info, err := a.Command(a.t.Context(), commandID(id))
	require.NoError(a.t, err)
	return info
}

// await looks again whenever the workspace's head moves, until done is true.
func (a agent) await(what string, done func() bool) {
	a.t.Helper()
	heads, stop := a.Watch()
	defer stop()
	for timeout := time.After(hangAfter); !done(); {
		select {
		case <-heads:
		case <-timeout:
			require.FailNow(a.t, "gave up waiting for "+what)
		}
	}
}

func (a agent) awaitState(id, state string) *conductor.CommandInfo {
	a.t.Helper()
	a.await(id+" to be "+state, func() bool { return a.fate(id).State == state })
	return a.fate(id)
}

func (a agent) nodeReply(format string, args ...any) *conductor.NodeReply {
	a.t.Helper()
	reply, err := a.ReadNode(a.t.Context(), parsed[conductor.NodeRequest](format, args...))
	require.NoError(a.t, err)
	return reply
}

func (a agent) regionPage(format string, args ...any) *conductor.Region {
	a.t.Helper()
	region, err := a.ReadRegion(a.t.Context(), parsed[conductor.RegionRequest](format, args...))
	require.NoError(a.t, err)
	return region
}

func (a agent) timelinePage(format string, args ...any) *conductor.Timeline {
	a.t.Helper()
	timeline, err := a.Timeline(a.t.Context(), parsed[conductor.TimelineRequest](format, args...))
	require.NoError(a.t, err)
	return timeline
}

func (a agent) eventOf(result *conductor.Result) conductor.Event {
	a.t.Helper()
	return a.timelinePage(`{"event_id":%q}`, result.EventID).Events[0]
}

func (a agent) defineType(request string) *conductor.TypeReply {
	a.t.Helper()
	reply, err := a.DefineType(a.t.Context(), parsed[conductor.DefineTypeRequest]("%s", request))
	require.NoError(a.t, err)
	return reply
}

// errorOf drops a call's reply.
func errorOf[T any](_ T, err error) error { return err }
