package resources

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"graphconductor/conductor"
	"graphconductor/internal/present/runview"
)

// The list is for browsing. conductor://workspaces and each workspace's runs and workflows have the rest.
const (
	listedWorkspaces = 20
	listedRuns       = 10
	listedWorkflows  = 10
)

// extendList adds the caller's own resources to the last page of those that everyone has.
func (r *Resources) extendList(ctx context.Context, _ any, _ *mcp.ListResourcesRequest, result *mcp.ListResourcesResult) {
	if result.NextCursor != "" {
		return
	}
	who := r.identify(ctx)
	listed, err := r.list(ctx, who)
	if err != nil && ctx.Err() == nil {
		r.log.Warn("resources/list is incomplete", "error", err)
	}
	result.Resources = append(result.Resources, listed...)
	r.followList(ctx, who, listed)
}

func (r *Resources) list(ctx context.Context, who conductor.Identity) ([]mcp.Resource, error) {
	names, err := r.workspaceNames(ctx, who)
	var listed []mcp.Resource
	add := func(uri, name, description string) {
		listed = append(listed, mcp.NewResource(uri, name, mcp.WithResourceDescription(description), mcp.WithMIMEType(markdownType)))
	}
	for _, workspace := range names[:min(len(names), listedWorkspaces)] {
		at := address{workspace: workspace}
		for _, k := range r.kinds {
			if k.variable == "" {
				add(at.sibling(k.segment, ""), workspace+": "+k.name, k.description)
			}
		}
		runs, failed := r.recentRuns(ctx, who, workspace)
		err = cmp.Or(err, failed)
		for _, run := range runs {
			name, description := workspace+": run "+shorten(visible(run.CorrelationID), 80), "Started by "+code(run.AgentID)+" at "+clock(began(run))+"."
			if run.State != "" {
				name, description = name+" ("+run.State+")", standing(shorten(run.Name, 80), run.State, run.Reason)+". Created at "+clock(began(run))+"."
			}
			add(at.sibling("runs", run.CorrelationID), name, description)
		}
		defined, failed := r.firstWorkflows(ctx, who, workspace)
		err = cmp.Or(err, failed)
		for _, w := range defined {
			add(at.sibling("workflows", w.Name), workspace+": workflow "+w.Name, "Its steps and transitions: "+describeWorkflow(w)+".")
		}
	}
	return listed, err
}

// workspaceNames returns the identity's default workspace, written or not, and then its others.
func (r *Resources) workspaceNames(ctx context.Context, who conductor.Identity) ([]string, error) {
	session, err := r.engine.Session(who, "")
	if err != nil {
		return nil, err
	}
	names := []string{session.Workspace()}
	held, err := r.engine.Workspaces(ctx, who)
	for _, info := range held {
		if info.Workspace != names[0] {
			names = append(names, info.Workspace)
		}
	}
	return names, err
}

// recentRuns are ordered by their start, so that a further write to a listed run changes nothing.
func (r *Resources) recentRuns(ctx context.Context, who conductor.Identity, workspace string) ([]runview.Entry, error) {
	session, err := r.engine.Session(who, workspace)
	if err != nil {
		return nil, err
	}
	listing, err := r.runsOf(session).List(ctx, conductor.TimelineRequest{Page: conductor.Page{Limit: listedRuns}})
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(listing.Runs, func(a, b runview.Entry) int {
		return cmp.Or(began(b).Compare(began(a)), cmp.Compare(b.FirstSeq, a.FirstSeq))
	})
	return listing.Runs, nil
}

func began(run runview.Entry) time.Time { return cmp.Or(run.CreatedAt, run.StartedAt) }
