package console

import (
	"cmp"
	"errors"
	"regexp"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// subject is a node or an edge as a person knows it.
type subject struct {
	ID, Name, Type string
	// Source and Target are set for an edge.
	Source, Target *subject
	// HasPage is unset for what has never existed, which a claim or a command can name.
	HasPage bool
	entity  conductor.Entity
}

var builtinTypes = schemas.NewRegistry()

// nameOf gives the first of the properties that name things, or else the id.
func nameOf(node conductor.Entity) string {
	names := []string{"nodeLabel", "name", "full_name", "title", "label"}
	if builtin, ok := builtinTypes.Lookup(node.EntityType); ok {
		names = append(names, builtin.Required()...)
	}
	properties := jsonx.ParseObject(string(node.Properties))
	for _, name := range names {
		if text := jsonx.Unquote(properties.Get(name)); text != "" {
			return shorten(200, text)
		}
	}
	return node.ID
}

func (v *visit) subjectOf(entity conductor.Entity) *subject {
	named := &subject{ID: entity.ID, Name: entity.EdgeType, Type: entity.EntityType, HasPage: true, entity: entity}
	if entity.EdgeType == "" {
		named.Name = nameOf(entity)
	} else {
		named.Source, named.Target = v.lookUp(entity.SourceID), v.lookUp(entity.TargetID)
	}
	return named
}

// lookUp names an id as it is now, or was last. A name is a courtesy, so on any failure it is the id.
func (v *visit) lookUp(id string) *subject {
	if found := v.known[id]; found != nil {
		return found
	}
	if v.known == nil {
		v.known = map[string]*subject{}
	}
	reply, _, err := v.readLast(conductor.NodeRequest{NodeID: id})
	v.known[id] = &subject{ID: id, Name: id, HasPage: err == nil}
	if err == nil && entityOf(reply).ID == id { // a merged node must not pass for its heir
		v.known[id] = v.subjectOf(entityOf(reply))
	}
	return v.known[id]
}

// readLast reads an entity, or if it is deleted, what it was just before.
func (v *visit) readLast(request conductor.NodeRequest) (reply *conductor.NodeReply, deletedAt int64, err error) {
	reply, err = v.session.ReadNode(v.ctx(), request)
	if refusal, ok := errors.AsType[*conductor.Error](err); ok {
		if deletedAt, ok = refusal.Details["deleted_at_seq"].(int64); ok {
			request.AtSeq = new(deletedAt - 1)
			if last, failed := v.session.ReadNode(v.ctx(), request); failed == nil {
				return last, deletedAt, nil
			}
		}
	}
	return reply, 0, err
}

func entityOf(reply *conductor.NodeReply) conductor.Entity { return *cmp.Or(reply.Node, reply.Edge) }

// opaqueID matches an id with a UUID or a digest in it, which tells a person nothing.
var opaqueID = regexp.MustCompile(`[0-9a-f]{8}|[0-9a-z]{16}`)

// withNames puts names in place of the opaque ids in events' summaries. A summary names only the
// first change.
func (v *visit) withNames(events []conductor.Event) []conductor.Event {
	for i, event := range events {
		var named []*subject
		switch {
		case !opaqueID.MatchString(event.Summary):
		case len(event.TargetEdgeIDs) > 0 && strings.Contains(event.Summary, "→"):
			edge := v.lookUp(event.TargetEdgeIDs[0])
			named = []*subject{edge.Source, edge.Target}
		case len(event.TargetNodeIDs) > 0:
			named = []*subject{v.lookUp(event.TargetNodeIDs[0])}
		}
		for _, node := range named {
			if node != nil && node.Name != node.ID && opaqueID.MatchString(node.ID) && !strings.Contains(node.ID, node.Name) {
				events[i].Summary = strings.Replace(events[i].Summary, node.ID, "“"+shorten(60, node.Name)+"”", 1)
			}
		}
	}
	return events
}
