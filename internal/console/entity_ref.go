package console

import (
	"cmp"
	"regexp"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// entityRef is how a page refers to a node or an edge: by a readable name, with a link to its page.
type entityRef struct {
	ID, Name, Type string
	// Source and Target are set for an edge.
	Source, Target *entityRef
	// HasPage is false for an entity that has never existed. A claim or a command can name such an entity.
	HasPage bool
}

var builtinTypes = schemas.NewRegistry()

// nameOf returns a node's display name: the first of the usual naming properties that it has, or else a property
// that its built-in type requires, or else its id.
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

func (rc *requestContext) refOf(entity conductor.Entity) *entityRef {
	ref := &entityRef{ID: entity.ID, Name: entity.EdgeType, Type: entity.EntityType, HasPage: true}
	if entity.EdgeType == "" {
		ref.Name = nameOf(entity)
	} else {
		ref.Source, ref.Target = rc.lookUpRef(entity.SourceID), rc.lookUpRef(entity.TargetID)
	}
	return ref
}

// lookUpRef returns the reference for an id, from the entity's current or last state. A page is still useful
// without names, so after any failure the id serves as the name.
func (rc *requestContext) lookUpRef(id string) *entityRef {
	if found := rc.refs[id]; found != nil {
		return found
	}
	if rc.refs == nil {
		rc.refs = map[string]*entityRef{}
	}
	reply, _, err := rc.readLastState(conductor.NodeRequest{NodeID: id})
	rc.refs[id] = &entityRef{ID: id, Name: id, HasPage: err == nil}
	if err == nil && entityOf(reply).ID == id { // a merged node must not take the name of its merge target
		rc.refs[id] = rc.refOf(entityOf(reply))
	}
	return rc.refs[id]
}

// readLastState reads an entity. If the entity is deleted, it returns its state just before that, and the seq of
// the deletion.
func (rc *requestContext) readLastState(request conductor.NodeRequest) (*conductor.NodeReply, int64, error) {
	reply, err := rc.session.ReadNode(rc.ctx(), request)
	if err == nil {
		return reply, 0, nil
	}
	deletedAt, isDeleted := conductor.RefusalOf(err).Details["deleted_at_seq"].(int64)
	if !isDeleted {
		return nil, 0, err
	}
	request.AtSeq = new(deletedAt - 1)
	last, lastErr := rc.session.ReadNode(rc.ctx(), request)
	if lastErr != nil {
		return nil, 0, err // the deletion explains more than this second failure
	}
	return last, deletedAt, nil
}

func entityOf(reply *conductor.NodeReply) conductor.Entity { return *cmp.Or(reply.Node, reply.Edge) }

// opaqueID matches an id with a UUID or a digest in it, which tells a person nothing.
var opaqueID = regexp.MustCompile(`[0-9a-f]{8}|[0-9a-z]{16}`)

// withNames replaces the opaque ids in the events' summaries with names. A summary mentions only its event's first
// change, so only that entity is looked up.
func (rc *requestContext) withNames(events []conductor.Event) []conductor.Event {
	for i, event := range events {
		var named []*entityRef
		switch {
		case !opaqueID.MatchString(event.Summary):
		case len(event.TargetEdgeIDs) > 0 && strings.Contains(event.Summary, "→"):
			edge := rc.lookUpRef(event.TargetEdgeIDs[0])
			named = []*entityRef{edge.Source, edge.Target}
		case len(event.TargetNodeIDs) > 0:
			named = []*entityRef{rc.lookUpRef(event.TargetNodeIDs[0])}
		}
		for _, node := range named {
			if node == nil || strings.Contains(node.ID, node.Name) || !opaqueID.MatchString(node.ID) {
				continue
			}
			events[i].Summary = strings.Replace(events[i].Summary, node.ID, "“"+shorten(60, node.Name)+"”", 1)
		}
	}
	return events
}
