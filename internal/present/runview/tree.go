package runview

import (
	"context"
	"slices"

	"graphconductor/conductor/runs"
)

// Member is one run of a tree.
type Member struct {
	runs.Summary
	// Depth is 0 for the tree's top.
	Depth     int             `json:"depth"`
	DependsOn []runs.Relative `json:"depends_on"`
	// Cut is set if some of its children are left out.
	Cut bool `json:"cut,omitempty"`
}

// Tree is a run with its descendants.
type Tree struct {
	// Lineage runs from the root to the top's parent.
	Lineage []runs.Relative `json:"lineage"`
	// Runs has each run before its children, and those oldest first.
	Runs      []Member `json:"runs"`
	TotalRuns int      `json:"total_runs"`
}

// Tree reads up to limit runs, level by level, so that it is the deepest that are left out.
func (r Reader) Tree(ctx context.Context, id string, limit int) (*Tree, error) {
	tree, members, children := &Tree{}, map[string]Member{}, map[string][]string{}
	for order := []string{id}; len(members) < len(order); {
		run, err := r.Layer.Read(ctx, r.Session, runs.ReadRequest{CorrelationID: order[len(members)], Whole: true})
		if err != nil {
			return nil, err
		}
		if len(members) == 0 {
			tree.Lineage, tree.TotalRuns = run.Lineage, run.TotalDescendants+1
		}
		shown := run.Children[:max(min(len(run.Children), min(limit, mostLimit)-len(order)), 0)]
		for _, child := range shown {
			order, children[run.CorrelationID] = append(order, child.CorrelationID), append(children[run.CorrelationID], child.CorrelationID)
		}
		members[run.CorrelationID] = Member{run.Summary, len(run.Lineage) - len(tree.Lineage), run.DependsOn, len(shown) < len(run.Children)}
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

// Timeless is the tree without its durations, which move with the clock while a run is live.
func (t Tree) Timeless() Tree {
	t.Runs = slices.Clone(t.Runs)
	for i := range t.Runs {
		t.Runs[i].DurationSeconds = 0
	}
	return t
}
