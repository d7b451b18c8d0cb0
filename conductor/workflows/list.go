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

// ListRequest is the argument of [Workflows.List]. The zero value asks for the first page of workflows.
type ListRequest struct {
	What    string `json:"what,omitempty" jsonschema:"enum=workflows,enum=roles,enum=events,enum=parameters,enum=blueprints,enum=flows,enum=operations" jsonschema_description:"Default workflows. operations are what action steps can call."`
	Name    string `json:"name,omitempty" jsonschema_description:"One of them in full: a workflow's graph and draft, or which operations fit an operation."`
	Version int64  `json:"version,omitempty" jsonschema_description:"With a workflow's name. Default: the latest."`
	conductor.Page
}

// List is the reply of [Workflows.List]. Of its slices, only the one that [ListRequest.What] selects is set.
type List struct {
	Workflows  []Workflow       `json:"workflows,omitzero"`
	Roles      []*Role          `json:"roles,omitzero"`
	Events     []*EventType     `json:"events,omitzero"`
	Parameters []*ParameterType `json:"parameters,omitzero"`
	Blueprints []*Blueprint     `json:"blueprints,omitzero"`
	Flows      []*Flow          `json:"flows,omitzero"`
	Operations []Operation      `json:"operations,omitzero"`
	// NextCursor is the cursor of the next page. It is empty on the last page.
	NextCursor string `json:"next_cursor,omitempty"`
}

// Workflow describes a workflow in a [List]. The fields from Graph onwards are set only if the workflow was requested
// by name.
type Workflow struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	// Owner is the agent that created the workflow. Only the owner, editors and admins may change it.
	Owner string `json:"owner"`
	// Version is the version that is described, which is the latest unless the request named another. It is 0 if
	// the workflow has only a draft.
	Version       int64     `json:"version"`
	LatestVersion int64     `json:"latest_version"`
	PublishedAt   time.Time `json:"published_at,omitzero"`
	Enabled       bool      `json:"enabled"`
	HasDraft      bool      `json:"has_draft"`
	// Triggers summarises each trigger of the latest version in a few words, such as "cron 0 9 * * *".
	Triggers        []string `json:"triggers"`
	SkippedTriggers *Skipped `json:"skipped_triggers,omitempty"`

	Graph *Graph `json:"graph,omitempty"`
	// PublishedBy and PublisherRole are the agent that published the version and its role. The version's actions
	// are performed with those rights.
	PublishedBy   string `json:"published_by,omitempty"`
	PublisherRole string `json:"publisher_role,omitempty"`
	Draft         *Draft `json:"draft,omitempty"`
}

// List returns a page of one kind of definition in the session's workspace, such as workflows or roles, ordered by
// name. If the request has a Name, it returns only that definition, with all its details.
func (w *Workflows) List(ctx context.Context, s *conductor.Session, request ListRequest) (*List, error) {
	pager, err := layer.NewPager(request.Limit, request.Cursor)
	if err != nil {
		return nil, err
	}
	if err := model.CheckName("name", request.Name); err != nil {
		return nil, err
	}
	return read(ctx, w, s, func(tx *layer.Tx) (_ *List, err error) {
		list := &List{}
		l := lister{tx, request, pager, list}
		switch cmp.Or(request.What, "workflows") {
		case "workflows":
			list.Workflows, err = listDefinitions(l, workflowRecords, describeWorkflow)
			if err == nil && request.Name != "" {
				err = list.Workflows[0].loadDetails(tx, request.Version)
			}
		case "roles":
			list.Roles, err = listDefinitions(l, roles, unchanged)
		case "events":
			list.Events, err = listDefinitions(l, eventTypes, unchanged)
		case "parameters":
			list.Parameters, err = listDefinitions(l, parameterTypes, unchanged)
		case "blueprints":
			list.Blueprints, err = listDefinitions(l, blueprints, l.describeBlueprint)
		case "flows":
			list.Flows, err = listDefinitions(l, flows, l.describeFlow)
		case "operations":
			list.Operations, err = w.listOperations(l)
		default:
			err = model.Invalid("what", "Use workflows, roles, events, parameters, blueprints, flows or operations.",
				"%s is not known", model.Quoted(request.What))
		}
		return list, err
	})
}

// lister holds the state of one call of Workflows.List, including the reply that is being built.
type lister struct {
	tx      *layer.Tx
	request ListRequest
	pager   layer.Pager
	list    *List
}

// listDefinitions loads the requested page of a table's records, or the one record that the request names, and
// converts each record for the reply with describe.
func listDefinitions[T, Item any](l lister, table definitionTable[T], describe func(*T) Item) ([]Item, error) {
	if l.request.Name == "" {
		const query = "SELECT record" + fromDefinitions + " ORDER BY name LIMIT $3 OFFSET $4"
		found := layer.Records[T](l.tx, query, table.kind, l.pager.FetchLimit(), l.pager.From)
		return pageOf(l, slicesx.Map(found, describe)), nil
	}
	found, err := table.require(l.tx, "name", l.request.Name)
	if err != nil {
		return nil, err
	}
	return []Item{describe(found)}, nil
}

// pageOf cuts items down to one page and sets the reply's NextCursor. The items must begin at the offset that the
// request's cursor gives.
func pageOf[T any](l lister, items []T) (page []T) {
	nextOffset := func(last int) int64 { return l.pager.From + int64(last) + 1 }
	page, l.list.NextCursor = layer.Page(l.pager, items, nextOffset)
	return page
}

func unchanged[T any](record *T) *T { return record }

func (l lister) describeBlueprint(b *Blueprint) *Blueprint {
	if l.request.Name == "" {
		b.Definition = nil
	}
	return b
}

func (l lister) describeFlow(f *Flow) *Flow {
	if l.request.Name == "" {
		f.Processors, f.Queues = nil, nil
	}
	return withQueueDepths(l.tx, f)
}

func describeWorkflow(wf *workflowRecord) Workflow {
	return Workflow{
		Name:            wf.Name,
		Description:     wf.Description,
		Owner:           wf.Owner,
		Version:         wf.Version,
		LatestVersion:   wf.Version,
		PublishedAt:     layer.Time(wf.PublishedAt),
		Enabled:         !wf.Disabled,
		HasDraft:        wf.HasDraft,
		Triggers:        slicesx.Map(wf.Triggers, describeTrigger),
		SkippedTriggers: wf.Skipped,
	}
}

// describeTrigger returns a trigger's kind and those of its main settings that are set, separated by single spaces.
func describeTrigger(t flow.Trigger) string {
	settings := strings.Join([]string{t.Kind, t.Cron, t.EventID, t.EntityType, t.Op}, " ")
	return strings.Join(strings.Fields(settings), " ")
}

// loadDetails adds the workflow's draft, and the graph and publisher of one of its versions. A number of 0 selects
// the latest version.
func (w *Workflow) loadDetails(tx *layer.Tx, number int64) error {
	w.Draft = drafts.get(tx, w.Name)
	if number == 0 && w.Version == 0 {
		return nil
	}
	v := loadVersion(tx, w.Name, cmp.Or(number, w.Version))
	if v == nil {
		return model.Refuse(model.NotFound, "Leave version out for the latest.",
			"%s has no version %d; its latest is %d", w.Name, number, w.Version).With("field", "version")
	}
	w.Version, w.Graph, w.PublishedAt = v.Number, v.Graph, v.PublishedAt
	w.PublishedBy, w.PublisherRole = v.Publisher.Agent, v.Publisher.Role.Name
	return nil
}
