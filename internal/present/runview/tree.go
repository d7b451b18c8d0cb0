package runview

import (
	"context"
	"slices"

	"graphconductor/conductor/runs"
)

// Member is one run of a tree.
type Member struct {
	runs.Summary
	// Depth is 0 for the run at the top of the tree.
	Depth     int             `json:"depth"`
	DependsOn []runs.Relative `json:"depends_on"`
	// Cut is set if some of its children are left out.
	Cut bool `json:"cut,omitempty"`
}

// Tree is a run with its descendants.
type Tree struct {
	// Lineage lists the ancestors of the top run, from the root down to its parent.
	Lineage []runs.Relative `json:"lineage"`
	// Runs lists each run before its children, and siblings oldest first.
	Runs      []Member `json:"runs"`
	TotalRuns int      `json:"total_runs"`
}

// Tree reads a run and its descendants, up to limit runs. It reads breadth first, so the deepest runs are the
// ones left out.
func (r Reader) Tree(ctx context.Context, id string, limit int) (*Tree, error) {
	tree, members, children := &Tree{}, map[string]Member{}, map[string][]string{}
	order := []string{id}
	for len(members) < len(order) {
		run, err := r.Layer.Read(ctx, r.Session, runs.ReadRequest{CorrelationID: order[len(members)], Whole: true})
		if err != nil {
			return nil, err
		}
		if len(members) == 0 {
			tree.Lineage, tree.TotalRuns = run.Lineage, run.TotalDescendants+1
		}
		included := run.Children[:max(min(len(run.Children), min(limit, maxLimit)-len(order)), 0)]
		for _, child := range included {
			order = append(order, child.CorrelationID)
			children[run.CorrelationID] = append(children[run.CorrelationID], child.CorrelationID)
		}
		members[run.CorrelationID] = Member{
			Summary:   run.Summary,
			Depth:     len(run.Lineage) - len(tree.Lineage),
			DependsOn: run.DependsOn,
			Cut:       len(included) < len(run.Children),
		}
	}
	var visit func(id string)
	visit = func(id string) {
		tree.Runs = append(tree.Runs, members[id])
		for _, child := range children[id] {
			visit(child)
		}
	}
	visit(id)
	return tree, nil
}

// WithoutDurations returns a copy of the tree with all durations set to zero. A live run's duration grows constantly,
// so only such copies can be compared to detect a change.
func (t Tree) WithoutDurations() Tree {
	t.Runs = slices.Clone(t.Runs)
	for i := range t.Runs {
		t.Runs[i].DurationSeconds = 0
	}
	return t
}
