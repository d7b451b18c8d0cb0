package resources

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/present/runview"
)

// Every run in a tree costs one read, so the overview shows fewer runs of each tree than the tree's own resource.
const (
	defaultRoots    = 10
	maxRoots        = 50
	maxOverviewRuns = 20
)

type runTrees struct {
	Trees      []*runview.Tree `json:"trees"`
	NextCursor string          `json:"next_cursor,omitempty"`
}

func (r *Resources) viewRunTrees(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	page := at.page()
	page.Limit = min(cmp.Or(page.Limit, defaultRoots), maxRoots)
	roots, err := r.runs.List(ctx, session, runs.ListRequest{Roots: true, Page: page})
	if err != nil {
		return nil, err
	}
	reply, state := runTrees{[]*runview.Tree{}, roots.NextCursor}, []runview.Tree{}
	var members []runview.Member
	for _, root := range roots.Runs {
		tree, err := r.runsOf(session).Tree(ctx, root.CorrelationID, maxOverviewRuns)
		if err != nil {
			return nil, err
		}
		reply.Trees = append(reply.Trees, tree)
		state = append(state, tree.WithoutDurations())
		members = append(members, tree.Runs...)
	}
	return &view{reply: reply, state: state, write: func(d *document) {
		d.paragraph("# Run trees of %s", code(at.workspace))
		if len(members) == 0 {
			d.paragraph("No started runs.")
			return
		}
		d.paragraph("Newest root first. For one tree, read %s and its id.", code(at.sibling("run-tree/", "")))
		writeMembers(d, at, members)
		d.nextPage(at, reply.NextCursor)
	}}, nil
}

func (r *Resources) viewRunTree(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	if at.page().Cursor != "" {
		return nil, invalidParameter("cursor", "Raise limit, or read the tree of a child.", "does not go with one tree")
	}
	tree, err := r.runsOf(session).Tree(ctx, at.id, cmp.Or(at.page().Limit, maxDiagramItems))
	if err != nil {
		return nil, err
	}
	return &view{reply: tree, state: tree.WithoutDurations(), write: func(d *document) {
		d.paragraph("# Tree of run %s", code(at.id))
		if len(tree.Lineage) > 0 {
			d.paragraph("It was started under %s.", code(at.sibling("run-tree", tree.Runs[0].ParentID)))
		}
		d.paragraph("Showing %d of %s.", len(tree.Runs), count(tree.TotalRuns, "run"))
		writeMembers(d, at, tree.Runs)
	}}, nil
}

func writeMembers(d *document, at address, members []runview.Member) {
	for _, run := range members {
		facts := []string{
			describeState(run.Name, run.State, run.Reason),
			"created by " + code(run.AgentID) + " at " + formatTime(run.CreatedAt),
		}
		if run.Ended() && !run.StartedAt.IsZero() {
			facts = append(facts, fmt.Sprintf("took %.1f s", run.DurationSeconds))
		}
		var dependencies []string
		for _, dependency := range run.DependsOn {
			dependencies = append(dependencies, dependency.CorrelationID)
		}
		if len(dependencies) > 0 {
			facts = append(facts, "depends on "+codeList(dependencies))
		}
		if run.Cut {
			facts = append(facts, "has more children: "+code(at.sibling("run-tree", run.CorrelationID)))
		}
		d.nested(run.Depth, "%s: %s", code(run.CorrelationID), strings.Join(facts, ", "))
	}
	writeRunDiagram(d, members)
}

var stateStyles = []string{
	"classDef queued fill:#e5e7eb,color:#000",
	"classDef running fill:#bfdbfe,color:#000",
	"classDef waiting fill:#fde68a,color:#000",
	"classDef completed fill:#bbf7d0,color:#000",
	"classDef failed fill:#fecaca,color:#000",
	"classDef aborted fill:#fed7aa,color:#000",
}

// writeRunDiagram draws the runs of a tree and their dependencies, including those outside the tree.
func writeRunDiagram(d *document, members []runview.Member) {
	lines, names := []string{"flowchart TD"}, map[string]string{}
	declare := func(id, name, state string) string {
		if names[id] == "" {
			names[id] = fmt.Sprint("n", len(names))
			lines = append(lines, fmt.Sprintf(`%s["%s (%s)"]:::%[3]s`, names[id], label(name), state))
		}
		return names[id]
	}
	drawn, dependencies := members[:min(len(members), maxDiagramItems)], 0
	for _, run := range drawn {
		name := declare(run.CorrelationID, run.Name, run.State)
		if run.Depth > 0 {
			lines = append(lines, names[run.ParentID]+" --> "+name)
		}
	}
	for _, run := range drawn {
		for _, dependency := range run.DependsOn {
			dependencies++
			if dependencies <= maxDiagramItems {
				name := declare(dependency.CorrelationID, dependency.Name, dependency.State)
				lines = append(lines, name+" -.-> "+names[run.CorrelationID])
			}
		}
	}
	d.paragraph("A solid arrow leads from a parent to its child, " +
		"and a dotted one from a run to one that depends on it.")
	d.paragraph("```mermaid\n%s\n```", strings.Join(append(lines, stateStyles...), "\n  "))
	if max(len(members), dependencies) > maxDiagramItems {
		d.paragraph("The diagram shows the first %d runs and dependencies.", maxDiagramItems)
	}
}
