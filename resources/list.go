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

// resources/list is for browsing, so it is kept short. The full lists are conductor://workspaces and each workspace's
// runs and workflows resources.
const (
	maxListedWorkspaces = 20
	maxListedRuns       = 10
	maxListedWorkflows  = 10
)

// extendList adds the resources of the caller's workspaces to the last page of resources/list, which otherwise has
// only the static ones.
func (r *Resources) extendList(
	ctx context.Context, _ any, _ *mcp.ListResourcesRequest, result *mcp.ListResourcesResult,
) {
	if result.NextCursor != "" {
		return
	}
	who := r.identify(ctx)
	listed, err := r.list(ctx, who)
	if err != nil && ctx.Err() == nil {
		r.log.Warn("resources/list is incomplete", "error", err)
	}
	result.Resources = append(result.Resources, listed...)
	r.subscribeToList(ctx, who, listed)
}

// list returns the resources of who's workspaces. If a read fails, it returns the rest along with the first error.
func (r *Resources) list(ctx context.Context, who conductor.Identity) ([]mcp.Resource, error) {
	names, err := r.workspaceNames(ctx, who)
	var listed []mcp.Resource
	add := func(uri, name, description string) {
		listed = append(listed,
			mcp.NewResource(uri, name, mcp.WithResourceDescription(description), mcp.WithMIMEType(markdownType)))
	}
	for _, workspace := range names[:min(len(names), maxListedWorkspaces)] {
		at := address{workspace: workspace}
		for _, k := range r.kinds {
			if k.variable == "" {
				add(at.sibling(k.segment, ""), workspace+": "+k.name, k.description)
			}
		}
		runs, failed := r.recentRuns(ctx, who, workspace)
		err = cmp.Or(err, failed)
		for _, run := range runs {
			name, description := describeListedRun(run)
			add(at.sibling("runs", run.CorrelationID), workspace+": "+name, description)
		}
		defined, failed := r.firstWorkflows(ctx, who, workspace)
		err = cmp.Or(err, failed)
		for _, w := range defined {
			description := "Its steps and transitions: " + describeWorkflow(w) + "."
			add(at.sibling("workflows", w.Name), workspace+": workflow "+w.Name, description)
		}
	}
	return listed, err
}

func describeListedRun(run runview.Entry) (name, description string) {
	name = "run " + shorten(escapeControls(run.CorrelationID), 80)
	at := formatTime(startTime(run))
	if run.State == "" { // a plain correlation id, not a started run
		return name, "Started by " + code(run.AgentID) + " at " + at + "."
	}
	state := describeState(shorten(run.Name, 80), run.State, run.Reason)
	return name + " (" + run.State + ")", state + ". Created at " + at + "."
}

// workspaceNames returns who's default workspace, even if nothing was written to it, and then its other workspaces.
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

// recentRuns returns the latest runs of a workspace. They are ordered by their start, so that another write to a
// listed run does not change the list.
func (r *Resources) recentRuns(ctx context.Context, who conductor.Identity, workspace string) ([]runview.Entry, error) {
	session, err := r.engine.Session(who, workspace)
	if err != nil {
		return nil, err
	}
	listing, err := r.runsOf(session).List(ctx, conductor.TimelineRequest{Page: conductor.Page{Limit: maxListedRuns}})
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(listing.Runs, func(a, b runview.Entry) int {
		return cmp.Or(startTime(b).Compare(startTime(a)), cmp.Compare(b.FirstSeq, a.FirstSeq))
	})
	return listing.Runs, nil
}

func startTime(run runview.Entry) time.Time { return cmp.Or(run.CreatedAt, run.StartedAt) }
