package enginetest

import (
	"encoding/json"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
)

// Entity reads a node or an edge with all its properties. It returns nil if there is none with that id.
func (a Agent) Entity(id string) *conductor.Entity {
	a.T.Helper()
	reply, err := a.ReadNode(a.T.Context(), conductor.NodeRequest{NodeID: id, Properties: []string{"*"}})
	if conductor.StatusOf(err) == conductor.NotFound {
		return nil
	}
	require.NoError(a.T, err)
	if reply.Edge != nil {
		return reply.Edge
	}
	return reply.Node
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

// Overview returns the workspace's status.
func (a Agent) Overview() *conductor.Overview {
	a.T.Helper()
	overview, err := a.Status(a.T.Context())
	require.NoError(a.T, err)
	return overview
}

// CommandInfo returns the current state of a command.
func (a Agent) CommandInfo(id string) *conductor.CommandInfo {
	a.T.Helper()
	info, err := a.Command(a.T.Context(), CommandID(id))
	require.NoError(a.T, err)
	return info
}

// EventOf returns the event that a command wrote.
func (a Agent) EventOf(result *conductor.Result) conductor.Event {
	a.T.Helper()
	return a.MustTimeline(`{"event_id":%q}`, result.EventID).Events[0]
}

// MustReadNode calls ReadNode. The format and its arguments give the JSON of the request.
func (a Agent) MustReadNode(format string, args ...any) *conductor.NodeReply {
	a.T.Helper()
	reply, err := a.ReadNode(a.T.Context(), FromJSON[conductor.NodeRequest](format, args...))
	require.NoError(a.T, err)
	return reply
}

// MustReadRegion calls ReadRegion with a request in JSON.
func (a Agent) MustReadRegion(format string, args ...any) *conductor.Region {
	a.T.Helper()
	region, err := a.ReadRegion(a.T.Context(), FromJSON[conductor.RegionRequest](format, args...))
	require.NoError(a.T, err)
	return region
}

// MustTimeline calls Timeline with a request in JSON.
func (a Agent) MustTimeline(format string, args ...any) *conductor.Timeline {
	a.T.Helper()
	timeline, err := a.Timeline(a.T.Context(), FromJSON[conductor.TimelineRequest](format, args...))
	require.NoError(a.T, err)
	return timeline
}

// MustDiff calls Diff with a request in JSON.
func (a Agent) MustDiff(format string, args ...any) *conductor.Diff {
	a.T.Helper()
	reply, err := a.Diff(a.T.Context(), FromJSON[conductor.DiffRequest](format, args...))
	require.NoError(a.T, err)
	return reply
}

// MustFindPaths calls FindPaths with a request in JSON.
func (a Agent) MustFindPaths(format string, args ...any) *conductor.Paths {
	a.T.Helper()
	reply, err := a.FindPaths(a.T.Context(), FromJSON[conductor.PathsRequest](format, args...))
	require.NoError(a.T, err)
	return reply
}

// MustSearch calls Search with a request in JSON.
func (a Agent) MustSearch(format string, args ...any) *conductor.SearchReply {
	a.T.Helper()
	reply, err := a.Search(a.T.Context(), FromJSON[conductor.SearchRequest](format, args...))
	require.NoError(a.T, err)
	return reply
}

// EntityIDs returns the id of each entity.
func EntityIDs(entities []conductor.Entity) []string {
	return slicesx.Map(entities, func(e conductor.Entity) string { return e.ID })
}
