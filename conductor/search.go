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
	maxQueryBytes = 64 << 10
	// maxFilters limits both the entity types and the properties that a search may filter by.
	maxFilters = 100
)

// SearchRequest is the argument of [Session.Search]. It selects nodes by any mix of text, type and property values.
type SearchRequest struct {
	Query       string          `json:"query,omitempty" jsonschema_description:"Plain text with no operators: words, a sentence, an id, an address or part of a domain."`
	EntityTypes []string        `json:"entity_types,omitempty" jsonschema_description:"Only nodes of these types."`
	Where       json.RawMessage `json:"where,omitempty" jsonschema_description:"{property: exact value}; all must hold. A list matches if it holds the value."`
	Page
}

// SearchReply is a page of nodes. With a Query the best match comes first, and without one the oldest node does.
type SearchReply struct {
	Nodes []Entity `json:"nodes"`
	// Seq is the event after which the nodes were read.
	Seq int64 `json:"seq"`
	// Truncated is set if some matches were not ranked, and Notice then says why.
	Truncated  bool   `json:"truncated,omitempty"`
	Notice     string `json:"notice,omitempty"`
	NextCursor string `json:"next_cursor,omitempty"`
}

// Search finds the nodes that pass the request's filters and contain any word of its query. It sees every write that
// finished before it began, and may first have to bring the search index up to date.
func (s *Session) Search(ctx context.Context, request SearchRequest) (*SearchReply, error) {
	list := "search"
	if request.Query = strings.TrimSpace(request.Query); request.Query == "" {
		list = "filter"
	} else if len(request.Query) > maxQueryBytes {
		return nil, model.OverLimit("query", "bytes", maxQueryBytes, "Send the few words that matter most.")
	}
	at, err := request.start(list)
	if err != nil {
		return nil, err
	}
	filter, err := admitWithTypes(ctx, s, request.filter)
	if err != nil {
		return nil, err
	}
	var head int64
	search := func(allowLag bool) (*SearchReply, error) {
		return read(ctx, s, func(view *store.View) (*SearchReply, error) {
			index, err := s.engine.store.SearchIndex(ctx, view)
			if err != nil {
				return nil, err
			}
			head = view.Workspace.Seq
			if index.Seq() < head && !allowLag {
				return nil, nil
			}
			return (&searcher{request, filter, terms.Space(s.workspace), index, view.At(head), at}).reply(ctx)
		})
	}
	if reply, err := search(false); err != nil || reply != nil {
		return reply, err
	}
	if err := s.engine.catchUpIndex(ctx, s.workspace, head); err != nil {
		return nil, s.engine.refusal(err)
	}
	// The index may be behind again, but only by writes that came after this call began.
	return search(true)
}

// filter validates the request's entity types and property conditions.
func (r SearchRequest) filter(types *schemas.Registry) (terms.Filter, error) {
	filter := terms.Filter{Where: strings.TrimSpace(string(r.Where))}
	if len(r.EntityTypes) > maxFilters {
		return filter, model.OverLimit("entity_types", "types", maxFilters, "Name fewer, or leave it out for all.")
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
			return model.Invalid("where", "Leave it out, or send the value that it must have.",
				"%s is null, which no property can be", model.Quoted(property))
		}
		count++
		if count > maxFilters {
			return model.OverLimit("where", "properties", maxFilters, "Name the few that narrow it most.")
		}
	}
	return nil
}

// searcher builds one reply of Search. The index knows nodes by number. In the position, Offset is the next place in
// the ranking or, if there is no query, the next node number.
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
	consumed, err := s.fill(ctx, reply, firstN(numbers, s.request.maxItems()))
	if err != nil {
		return nil, err
	}
	if consumed < len(numbers) {
		if s.request.Query == "" {
			s.at.Offset = numbers[consumed]
		} else {
			s.at.Offset += int64(consumed)
		}
		reply.NextCursor = s.at.cursor()
	}
	return reply, nil
}

// listed returns the numbers of the next nodes that pass the filter, oldest first.
func (s *searcher) listed(ctx context.Context, _ *SearchReply) ([]int64, error) {
	conditions := s.space.Conditions(s.filter)
	if conditions == nil {
		conditions = []terms.Match{s.space.Everything()}
	}
	found, err := s.index.First(ctx, []terms.Match{terms.All(conditions...)}, s.at.Offset, s.request.maxItems()+1)
	return found[0], err
}

// ranked returns the numbers of the remaining matches of the query, best first, and sets the reply's notice.
func (s *searcher) ranked(ctx context.Context, reply *SearchReply) ([]int64, error) {
	query, conditions := s.space.Query(s.request.Query), s.space.Conditions(s.filter)
	narrow := func(match terms.Match) terms.Match { return terms.All(append(slices.Clip(conditions), match)...) }
	index := terms.Index{Size: s.index.Size(), First: func(matches []terms.Match, limit int) ([][]int64, error) {
		return s.index.First(ctx, slicesx.Map(matches, narrow), 0, limit)
	}}
	numbers, bounded, err := index.Rank(query)
	if err != nil {
		return nil, err
	}
	var notices []string
	if bounded {
		const format = "A word is in over %d nodes, so ranking was among a bounded set of its matches. " +
			"Add rarer words, entity_types or where to reach the others."
		notices = append(notices, fmt.Sprintf(format, terms.MaxCandidates))
	}
	if query.Cut {
		notices = append(notices, fmt.Sprintf("Only the first %d words were used.", terms.MaxWords))
	}
	reply.Truncated, reply.Notice = len(notices) > 0, strings.Join(notices, " ")
	return skipN(numbers, s.at.Offset), nil
}

// fill puts as many of the nodes in the reply as fit, and returns how many of the numbers it has consumed. It drops a
// node that has been deleted, or no longer passes the filter, since it was indexed.
func (s *searcher) fill(ctx context.Context, reply *SearchReply, numbers []int64) (int, error) {
	ids, err := s.index.IDs(ctx, numbers)
	if err != nil {
		return 0, err
	}
	byID, err := s.graph.Entities(ctx, ids)
	if err != nil {
		return 0, err
	}
	var passing []*model.Entity
	for _, id := range ids {
		if s.filter.Passes(byID[id]) {
			passing = append(passing, byID[id])
		}
	}
	var more bool
	reply.Nodes, more = fitPage(s.request.Page, viewsForPage(s.request.Page, passing))
	if more {
		return slices.Index(ids, passing[len(reply.Nodes)].ID), nil
	}
	return len(ids), nil
}
