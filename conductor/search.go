package conductor

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/conductor/internal/terms"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
	"graphconductor/schemas"
)

const (
	mostQueryBytes = 64 << 10
	// mostFilters bounds the entity types of a search, and its properties.
	mostFilters = 100
)

// SearchRequest finds nodes by their text, their type, their properties, or all three.
type SearchRequest struct {
	Query       string          `json:"query,omitempty" jsonschema_description:"Plain text with no operators: words, a sentence, an id, an address or part of a domain."`
	EntityTypes []string        `json:"entity_types,omitempty" jsonschema_description:"Only nodes of these types."`
	Where       json.RawMessage `json:"where,omitempty" jsonschema_description:"{property: exact value}; all must hold. A list matches if it holds the value."`
	Page
}

// SearchReply is a page of nodes: best first for a query, and else oldest first.
type SearchReply struct {
	Nodes []Entity `json:"nodes"`
	// Seq is the event after which the nodes were read.
	Seq int64 `json:"seq"`
	// Truncated says that some matches were not ranked, and Notice why.
	Truncated  bool   `json:"truncated,omitempty"`
	Notice     string `json:"notice,omitempty"`
	NextCursor string `json:"next_cursor,omitempty"`
}

// Search finds the nodes that have any word of a query and pass the filters. It sees every earlier write.
func (s *Session) Search(ctx context.Context, request SearchRequest) (*SearchReply, error) {
	list := "search"
	if request.Query = strings.TrimSpace(request.Query); request.Query == "" {
		list = "filter"
	} else if len(request.Query) > mostQueryBytes {
		return nil, model.OverLimit("query", "bytes", mostQueryBytes, "Send the few words that matter most.")
	}
	at, err := request.start(list)
	if err != nil {
		return nil, err
	}
	filter, err := admitted(ctx, s, request.filter)
	if err != nil {
		return nil, err
	}
	// The second try answers even if there are newer writes: those came after the call began.
	for caughtUp := false; ; caughtUp = true {
		var head int64
		reply, err := read(ctx, s, func(view *store.View) (*SearchReply, error) {
			index, err := s.engine.store.SearchIndex(ctx, view)
			if head = view.Workspace.Seq; err != nil || index.Seq() < head && !caughtUp {
				return nil, err
			}
			return (&searcher{request, filter, terms.Space(s.workspace), index, view.At(head), at}).reply(ctx)
		})
		if err != nil || reply != nil {
			return reply, err
		}
		if err := s.engine.catchUpIndex(ctx, s.workspace, head); err != nil {
			return nil, s.engine.refusal(err)
		}
	}
}

func (r SearchRequest) filter(types *schemas.Registry) (terms.Filter, error) {
	filter := terms.Filter{Where: strings.TrimSpace(string(r.Where))}
	if len(r.EntityTypes) > mostFilters {
		return filter, model.OverLimit("entity_types", "types", mostFilters, "Name fewer, or leave it out for all.")
	}
	for _, name := range r.EntityTypes {
		entityType, err := admit.LookupType("entity_types", name, types)
		if err != nil {
			return filter, err
		}
		filter.Types = append(filter.Types, entityType.Name())
	}
	return filter, checkWhere(filter.Where)
}

func checkWhere(where string) error {
	if where != "" && (!jsonx.IsObject(where) || !json.Valid([]byte(where))) {
		return model.Invalid("where", `Send {"property": value} pairs.`, "must be a JSON object")
	}
	if jsonx.Depth(where) > model.MaxNesting+1 {
		return model.OverLimit("where", "levels of nesting", model.MaxNesting, "No property is nested that deep.")
	}
	count := 0
	for property, value := range jsonx.Members(where) {
		if value == "null" {
			return model.Invalid("where", "Leave it out, or send the value that it must have.", "%s is null, which no property can be", model.Quoted(property))
		}
		if count++; count > mostFilters {
			return model.OverLimit("where", "properties", mostFilters, "Name the few that narrow it most.")
		}
	}
	return nil
}

// searcher builds one reply. In its position, Offset is the next place in the ranking or, without a
// query, the next node number.
type searcher struct {
	request SearchRequest
	filter  terms.Filter
	space   terms.Space
	index   *store.SearchIndex
	graph   store.Graph
	at      position
}

func (s *searcher) reply(ctx context.Context) (*SearchReply, error) {
	reply := &SearchReply{Seq: s.graph.Seq}
	find := s.ranked
	if s.request.Query == "" {
		find = s.listed
	}
	numbers, err := find(ctx, reply)
	if err != nil {
		return nil, err
	}
	sent, err := s.fill(ctx, reply, numbers[:min(len(numbers), s.request.items())])
	if sent < len(numbers) {
		if s.at.Offset += int64(sent); s.request.Query == "" {
			s.at.Offset = numbers[sent]
		}
		reply.NextCursor = s.at.cursor()
	}
	return reply, err
}

func (s *searcher) listed(ctx context.Context, _ *SearchReply) ([]int64, error) {
	conditions := s.space.Conditions(s.filter)
	if conditions == nil {
		conditions = []terms.Match{s.space.Everything()}
	}
	found, err := s.index.First(ctx, []terms.Match{terms.All(conditions...)}, s.at.Offset, s.request.items()+1)
	return found[0], err
}

func (s *searcher) ranked(ctx context.Context, reply *SearchReply) ([]int64, error) {
	query, conditions := s.space.Query(s.request.Query), s.space.Conditions(s.filter)
	narrow := func(match terms.Match) terms.Match { return terms.All(append(slices.Clip(conditions), match)...) }
	numbers, bounded, err := terms.Index{Size: s.index.Size(), First: func(matches []terms.Match, limit int) ([][]int64, error) {
		return s.index.First(ctx, slicesx.Map(matches, narrow), 0, limit)
	}}.Rank(query)
	var notices []string
	if bounded {
		notices = append(notices, fmt.Sprintf("A word is in over %d nodes, so ranking was among a bounded set of its matches. "+
			"Add rarer words, entity_types or where to reach the others.", terms.Candidates))
	}
	if query.Cut {
		notices = append(notices, fmt.Sprintf("Only the first %d words were used.", terms.MaxWords))
	}
	reply.Truncated, reply.Notice = len(notices) > 0, strings.Join(notices, " ")
	return numbers[min(s.at.Offset, int64(len(numbers))):], err
}

// fill puts as many of the nodes in the reply as fit, and returns how many it has dealt with. It drops
// those that a write since the index's last step has deleted or taken out of the filter.
func (s *searcher) fill(ctx context.Context, reply *SearchReply, numbers []int64) (int, error) {
	ids, err := s.index.IDs(ctx, numbers)
	if err != nil {
		return 0, err
	}
	byID, err := s.graph.Entities(ctx, ids)
	passing := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return !s.filter.Passes(byID[id]) })
	var more bool
	reply.Nodes, more = fit(s.request.Page, slicesx.Map(passing, func(id string) Entity { return byID[id].ViewWithin(s.request.share(len(passing))) }))
	if more {
		return slices.Index(ids, passing[len(reply.Nodes)]), err
	}
	return len(ids), err
}
