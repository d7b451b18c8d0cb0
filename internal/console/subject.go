package console

import (
	"cmp"
	"errors"

	"graphconductor/conductor"
	"graphconductor/internal/jsonx"
	"graphconductor/schemas"
)

// subject is a node or an edge as a person knows it.
type subject struct {
	ID, Name, Type string
	// Source and Target are set for an edge.
	Source, Target *subject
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
	if entity.EdgeType == "" {
		return &subject{ID: entity.ID, Name: nameOf(entity), Type: entity.EntityType}
	}
	return &subject{ID: entity.ID, Name: entity.EdgeType, Source: v.lookUp(entity.SourceID), Target: v.lookUp(entity.TargetID)}
}

// lookUp names an id as it is now, or was last. A name is a courtesy, so on any failure it is the id.
func (v *visit) lookUp(id string) *subject {
	if found := v.known[id]; found != nil {
		return found
	}
	if v.known == nil {
		v.known = map[string]*subject{}
	}
	v.known[id] = &subject{ID: id, Name: id}
	if reply, _, err := v.readLast(conductor.NodeRequest{NodeID: id}); err == nil && entityOf(reply).ID == id {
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
