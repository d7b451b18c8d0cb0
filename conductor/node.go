package conductor

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

// maxNodeBytes is how many bytes of properties ReadNode shows, unless the request names the properties that it wants.
const maxNodeBytes = 32 << 10

// NodeRequest is the argument of [Session.ReadNode]. Set either NodeID, or both EntityType and Key.
type NodeRequest struct {
	NodeID     string `json:"node_id,omitempty" jsonschema_description:"A node's id, or an edge's."`
	EntityType string `json:"entity_type,omitempty" jsonschema_description:"With key, in place of node_id."`
	Key        string `json:"key,omitempty" jsonschema_description:"The natural key, such as example.com."`
	Moment
	// Include holds any of "edges", "history" and "blame", and fills in those fields of the reply.
	Include    []string `json:"include,omitempty" jsonschema:"enum=edges,enum=history,enum=blame" jsonschema_description:"blame gives agent, run and time for each property."`
	Properties []string `json:"properties,omitempty" jsonschema_description:"Only these, whole however large. [\"*\"] is all."`
	Page
}

// NodeReply is the reply of [Session.ReadNode].
type NodeReply struct {
	// Exactly one of Node and Edge is set.
	Node *Entity `json:"node,omitempty"`
	Edge *Entity `json:"edge,omitempty"`
	// Seq is the event after which the graph was read.
	Seq int64 `json:"seq"`
	// Edges is a page of the edges that touch the node, and TotalEdges counts them all.
	Edges      []Entity `json:"edges,omitzero"`
	TotalEdges *int     `json:"total_edges,omitempty"`
	// History is a page of the entity's revisions, newest first.
	History []Revision `json:"history,omitzero"`
	// Blame maps each property's name to the event that wrote its value.
	Blame map[string]Author `json:"blame,omitzero"`
	// NextCursor continues both Edges and History.
	NextCursor string `json:"next_cursor,omitempty"`
	// Notice is set if Blame does not cover every property.
	Notice string `json:"notice,omitempty"`
}

// Author identifies the event that wrote something, with its agent and run.
type Author struct {
	AgentID       string    `json:"agent_id"`
	CorrelationID string    `json:"correlation_id"`
	EventID       string    `json:"event_id"`
	Seq           int64     `json:"seq"`
	Timestamp     time.Time `json:"timestamp"`
}

// Revision says what one event did to an entity.
type Revision struct {
	Author
	EventType   string `json:"event_type"`
	Op          string `json:"op"`
	Version     int64  `json:"version"`
	IsReverted  bool   `json:"is_reverted"`
	IsCompacted bool   `json:"is_compacted,omitempty"`
	// Delta holds the properties that changed, by name. It is nil if the revision has been compacted.
	Delta map[string]Difference `json:"delta,omitzero"`
}

func authorOf(event *model.Event) Author {
	return Author{
		AgentID: event.Agent, CorrelationID: event.CorrelationID,
		EventID: event.ID, Seq: event.Seq, Timestamp: event.At.Time(),
	}
}

// ReadNode reads one node or edge with its version, now or at an earlier [Moment]. The id of a node that has been
// merged leads to the node that it was merged into. If the entity does not exist, the error is [NotFound].
func (s *Session) ReadNode(ctx context.Context, request NodeRequest) (*NodeReply, error) {
	at, err := request.start("node")
	if err != nil {
		return nil, err
	}
	return read(ctx, s, func(view *store.View) (*NodeReply, error) {
		graph, err := request.pinned(request.Page, at).graph(ctx, view)
		if err != nil {
			return nil, err
		}
		entity, err := s.findNode(ctx, view, graph, request)
		if err != nil {
			return nil, err
		}
		reader := nodeReader{request: request, view: view, graph: graph, entity: entity, at: at}
		return reader.reply(ctx)
	})
}

// findNode returns the live entity that the request names, or a refusal.
func (s *Session) findNode(
	ctx context.Context, view *store.View, graph store.Graph, request NodeRequest,
) (*model.Entity, error) {
	id, field := request.NodeID, "node_id"
	switch {
	case id != "" && request.Key != "":
		return nil, model.Invalid("key", "Send node_id, or entity_type with key.", "cannot go with node_id")
	case id == "" && request.Key == "":
		return nil, model.Invalid("node_id", "Send node_id, or entity_type with key.", "is required")
	case id == "":
		var err error
		if id, err = s.idOfKey(ctx, view, request.EntityType, request.Key); err != nil {
			return nil, err
		}
		field = "key"
	}
	found, err := s.resolveIDs(ctx, view, graph, field, id)
	if err != nil {
		return nil, err
	}
	if !found[0].entity.Live() {
		return nil, found[0].notFound(field, graph.Seq)
	}
	return found[0].entity, nil
}

// idOfKey returns the id that a natural key of the named type gives.
func (s *Session) idOfKey(ctx context.Context, view *store.View, typeName, key string) (string, error) {
	types, err := s.engine.sequencer.Types(ctx, view)
	if err != nil {
		return "", err
	}
	entityType, err := admit.LookupType("entity_type", typeName, types)
	if err != nil {
		return "", err
	}
	if entityType.Key() == "" {
		return "", model.Invalid("entity_type", "Send node_id instead.",
			"%s has no natural key, since names do not identify it", entityType.Name())
	}
	id, _, err := entityType.Identify(json.RawMessage(jsonx.Quote(key)))
	return id, admit.TypeError("key", err)
}

// nodeReader builds one reply of ReadNode. In its position, Offset is the number of edges already sent, and Rank is the
// seq of the newest revision not yet sent, or -1 once the whole history has been.
type nodeReader struct {
	request NodeRequest
	view    *store.View
	graph   store.Graph
	entity  *model.Entity
	at      position
	more    bool
}

func (r *nodeReader) reply(ctx context.Context) (*NodeReply, error) {
	shown := r.selectProperties()
	reply := &NodeReply{Node: &shown, Seq: r.graph.Seq}
	if r.entity.IsEdge() {
		reply.Node, reply.Edge = nil, &shown
	}
	parts := map[string]func(context.Context, *NodeReply) error{
		"edges": r.addEdges, "history": r.addHistory, "blame": r.addBlame,
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(r.request.Include))) {
		add, known := parts[name]
		if !known {
			return nil, model.Invalid("include", "Use any of edges, history and blame.",
				"%s is not known", model.Quoted(name))
		}
		if err := add(ctx, reply); err != nil {
			return nil, err
		}
	}
	if r.more {
		r.at.Seq = r.graph.Seq
		reply.NextCursor = r.at.cursor()
	}
	return reply, nil
}

// selectProperties returns the entity with the properties that the request asks for. It narrows r.entity to them as
// well, so that blame covers the same ones.
func (r *nodeReader) selectProperties() Entity {
	names := r.request.Properties
	if len(names) == 0 {
		return r.entity.ViewWithin(maxNodeBytes)
	}
	if !slices.Contains(names, "*") {
		all, chosen, narrowed := jsonx.ParseObject(r.entity.Properties), jsonx.ParseObject(""), *r.entity
		for _, name := range names {
			chosen.Set(name, all.Get(name))
		}
		narrowed.Properties = chosen.String()
		r.entity = &narrowed
	}
	return r.entity.View()
}

// bytesPerList returns the equal share of the page that each included list may take.
func (r *nodeReader) bytesPerList() int { return r.request.maxBytes() / len(r.request.Include) }

func (r *nodeReader) addEdges(ctx context.Context, reply *NodeReply) error {
	links, err := r.graph.Links(ctx, []string{r.entity.ID})
	if err != nil {
		return err
	}
	rest := skipN(links, r.at.Offset)
	ids := slicesx.Map(firstN(rest, r.request.maxItems()), idOf)
	edges, err := loadForPage(ctx, r.graph, r.request.Page, ids)
	if err != nil {
		return err
	}
	reply.Edges, reply.TotalEdges = model.PrefixWithin(edges, r.bytesPerList()), new(len(links))
	r.at.Offset += int64(len(reply.Edges))
	r.more = r.more || len(reply.Edges) < len(rest)
	return nil
}

func (r *nodeReader) addHistory(ctx context.Context, reply *NodeReply) error {
	const maxRevisions = 200 // each revision keeps a whole copy of the entity in memory while the page is built
	count, upTo := min(r.request.maxItems(), maxRevisions), r.graph.Seq
	if r.request.Cursor != "" {
		upTo = min(upTo, r.at.Rank)
	}
	// The extra record gives the last revision's previous state, and shows whether there is another page.
	records, err := r.view.EntityRecords(ctx, r.entity.ID, upTo, count+1)
	if err != nil {
		return err
	}
	events, err := r.view.EventsAt(ctx, slicesx.Map(records, func(record *model.Record) int64 { return record.Seq }))
	if err != nil {
		return err
	}
	revisions := make([]Revision, min(count, len(records)))
	for i := range revisions {
		var before *model.Entity
		if i+1 < len(records) {
			before = records[i+1].After
		}
		record, event := records[i], events[records[i].Seq]
		revisions[i] = Revision{
			Author: authorOf(event), EventType: event.Type, Op: record.Op, Version: record.After.Version,
			IsReverted: event.RevertedBy != "", IsCompacted: record.Seq <= r.view.Workspace.CompactedSeq,
		}
		if !revisions[i].IsCompacted {
			revisions[i].Delta = propertyDelta(before, record.After, r.request.bytesPerItem(len(revisions)))
		}
	}
	reply.History, r.at.Rank = model.PrefixWithin(revisions, r.bytesPerList()), -1
	if len(reply.History) < len(records) {
		r.at.Rank, r.more = records[len(reply.History)].Seq, true
	}
	return nil
}

func (r *nodeReader) addBlame(ctx context.Context, reply *NodeReply) error {
	var names []string
	for name := range jsonx.Members(r.entity.Properties) {
		names = append(names, name)
	}
	shown := firstN(names, r.request.maxItems())
	events, err := r.view.EventsAt(ctx, slicesx.Map(shown, r.entity.AuthorSeq))
	if err != nil {
		return err
	}
	entries := slicesx.Map(shown, func(name string) map[string]Author {
		return map[string]Author{name: authorOf(events[r.entity.AuthorSeq(name)])}
	})
	reply.Blame = map[string]Author{}
	for _, entry := range model.PrefixWithin(entries, r.bytesPerList()) {
		maps.Copy(reply.Blame, entry)
	}
	if len(reply.Blame) < len(names) {
		reply.Notice = "blame covers the first properties only. Name others in properties."
	}
	return nil
}

// NodeIDs returns up to limit ids of live nodes that start with a prefix, for auto-completion.
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
func (s *Session) NodeIDs(ctx context.Context, prefix string, limit int) ([]string, error) {
	if err := model.CheckName("prefix", prefix); err != nil {
		return nil, err
	}
	return read(ctx, s, func(view *store.View) ([]string, error) {
		return view.NodeIDs(ctx, prefix, min(max(limit, 1), model.MaxItems))
	})
}
