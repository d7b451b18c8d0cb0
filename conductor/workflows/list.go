package workflows

import (
	"cmp"
	"context"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/spec/flow"
)

// ListRequest asks for one kind of thing, or for one of them in full.
type ListRequest struct {
	What    string `json:"what,omitempty" jsonschema:"enum=workflows,enum=roles,enum=events,enum=parameters,enum=blueprints,enum=flows,enum=operations" jsonschema_description:"Default workflows. operations are what action steps can call."`
	Name    string `json:"name,omitempty" jsonschema_description:"One of them in full: a workflow's graph and draft, or which operations fit an operation."`
	Version int64  `json:"version,omitempty" jsonschema_description:"With a workflow's name. Default: the latest."`
	conductor.Page
}

// List has the one member that was asked for.
type List struct {
	Workflows  []Workflow       `json:"workflows,omitzero"`
	Roles      []*Role          `json:"roles,omitzero"`
	Events     []*EventType     `json:"events,omitzero"`
	Parameters []*ParameterType `json:"parameters,omitzero"`
	Blueprints []*Blueprint     `json:"blueprints,omitzero"`
	Flows      []*Flow          `json:"flows,omitzero"`
	Operations []Operation      `json:"operations,omitzero"`
	NextCursor string           `json:"next_cursor,omitempty"`
}

// Workflow describes one. The fields from Graph on are set only when it is asked for by name.
type Workflow struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	Owner       string `json:"owner"`
	// Version is 0 while there is only a draft.
	Version       int64     `json:"version"`
	LatestVersion int64     `json:"latest_version"`
	PublishedAt   time.Time `json:"published_at,omitzero"`
	Enabled       bool      `json:"enabled"`
	HasDraft      bool      `json:"has_draft"`
	// Triggers are in a few words each.
	Triggers        []string `json:"triggers"`
	SkippedTriggers *Skipped `json:"skipped_triggers,omitempty"`

	Graph *Graph `json:"graph,omitempty"`
	// PublishedBy and PublisherRole are the rights that it acts with.
	PublishedBy   string `json:"published_by,omitempty"`
	PublisherRole string `json:"publisher_role,omitempty"`
	Draft         *Draft `json:"draft,omitempty"`
}

// List reads what a workspace has defined, by name.
func (w *Workflows) List(ctx context.Context, s *conductor.Session, request ListRequest) (*List, error) {
	pager, err := layer.NewPager(request.Limit, request.Cursor)
	if err = cmp.Or(err, model.CheckName("name", request.Name)); err != nil {
		return nil, err
	}
	return read(ctx, w, s, func(tx *layer.Tx) (_ *List, err error) {
		list := &List{}
		l := lister{tx, request, pager, list}
		switch cmp.Or(request.What, "workflows") {
		case "workflows":
			list.Workflows, err = listed(l, heads, describeWorkflow)
			if err == nil && request.Name != "" {
				err = list.Workflows[0].complete(tx, request.Version)
			}
		case "roles":
			list.Roles, err = listed(l, roles, same)
		case "events":
			list.Events, err = listed(l, eventTypes, same)
		case "parameters":
			list.Parameters, err = listed(l, parameterTypes, same)
		case "blueprints":
			list.Blueprints, err = listed(l, blueprints, l.blueprint)
		case "flows":
			list.Flows, err = listed(l, flows, l.flow)
		case "operations":
			list.Operations, err = w.listOperations(l)
		default:
			err = model.Invalid("what", "Use workflows, roles, events, parameters, blueprints, flows or operations.", "%s is not known", model.Quoted(request.What))
		}
		return list, err
	})
}

type lister struct {
	tx      *layer.Tx
	request ListRequest
	pager   layer.Pager
	list    *List
}

func listed[T, Shown any](l lister, s shelf[T], show func(*T) Shown) ([]Shown, error) {
	if l.request.Name == "" {
		found := layer.Records[T](l.tx, "SELECT record"+onShelf+" ORDER BY name LIMIT $3 OFFSET $4", s.kind, l.pager.Fetch(), l.pager.From)
		return pageOf(l, slicesx.Map(found, show)), nil
	}
	found, err := s.need(l.tx, "name", l.request.Name)
	if err != nil {
		return nil, err
	}
	return []Shown{show(found)}, nil
}

// pageOf cuts items that start at the pager's place.
func pageOf[T any](l lister, items []T) (page []T) {
	page, l.list.NextCursor = layer.Page(l.pager, items, func(last int) int64 { return l.pager.From + int64(last) + 1 })
	return page
}

func same[T any](value *T) *T { return value }

func (l lister) blueprint(b *Blueprint) *Blueprint {
	if l.request.Name == "" {
		b.Definition = nil
	}
	return b
}

func (l lister) flow(f *Flow) *Flow {
	if l.request.Name == "" {
		f.Processors, f.Queues = nil, nil
	}
	return withDepths(l.tx, f)
}

func describeWorkflow(h *head) Workflow {
	return Workflow{
		Name: h.Name, Description: h.Description, Owner: h.Owner, Version: h.Version, LatestVersion: h.Version, PublishedAt: layer.Time(h.PublishedAt),
		Enabled: !h.Disabled, HasDraft: h.HasDraft, SkippedTriggers: h.Skipped,
		Triggers: slicesx.Map(h.Triggers, func(t flow.Trigger) string {
			return strings.Join(strings.Fields(strings.Join([]string{t.Kind, t.Cron, t.EventID, t.EntityType, t.Op}, " ")), " ")
		}),
	}
}

func (w *Workflow) complete(tx *layer.Tx, number int64) error {
	if w.Draft = drafts.get(tx, w.Name); number == 0 && w.Version == 0 {
		return nil
	}
	v := loadVersion(tx, w.Name, cmp.Or(number, w.Version))
	if v == nil {
		return model.Refuse(model.NotFound, "Leave version out for the latest.", "%s has no version %d; its latest is %d", w.Name, number, w.Version).With("field", "version")
	}
	w.Version, w.Graph, w.PublishedAt, w.PublishedBy, w.PublisherRole = v.Number, v.Graph, v.PublishedAt, v.Publisher.Agent, v.Publisher.Role.Name
	return nil
}
