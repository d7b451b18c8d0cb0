package neo4j

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// verifySketch imports the sketch's edits, catches it up, and reports where it still differs from the graph.
func (m *Mirror) verifySketch(ctx context.Context, workspace string, report func(id, problem string)) error {
	if _, err := m.Scan(ctx, workspace); err != nil {
		return err
	}
	after, more := "", true
	for more {
		if err := m.CatchUp(ctx, workspace); err != nil {
			return err
		}
		err := m.withSyncTx(ctx, workspace, "", func(ctx context.Context, s *syncTx) error {
			var ids []string
			err := s.readHead(ctx, func(view *store.View, _ store.Graph) (err error) {
				ids, err = view.IDsAfter(ctx, after, maxSketchRecords)
				return err
			})
			more = len(ids) > 0
			if err != nil || !more {
				return err
			}
			if err := s.compare(ctx, ids, report); err != nil {
				return err
			}
			after = ids[len(ids)-1]
			return nil
		})
		// After errInexactCopy, the next iteration catches up and compares the same batch again.
		if err != nil && !errors.Is(err, errInexactCopy) {
			return err
		}
	}
	return nil
}

// compare plans an export of the given nodes without writing it, and reports what it would change. It passes
// over nodes that have changed on either side since the last sync, because the next one will deal with them.
// A node that matches is reported with an empty problem.
func (s *syncTx) compare(ctx context.Context, ids []string, report func(id, problem string)) error {
	if err := s.load(ctx, slices.Clone(ids), nil); err != nil {
		return err
	}
	var awaitingExport []string
	err := s.readHead(ctx, func(view *store.View, _ store.Graph) error {
		touched, next, err := touchedNodes(ctx, view, s.cursor, maxPageRecords)
		if err != nil {
			return err
		}
		if next.seq < view.Workspace.Seq {
			return errInexactCopy
		}
		awaitingExport = touched
		return nil
	})
	if err != nil {
		return err
	}
	awaitingImport := map[string]bool{}
	for _, n := range s.nodes {
		holder := s.byID[n.wantedID]
		if n.live && n.wantedID != "" && n.wantedID != n.id && holder != nil && holder.live {
			n.importErr = duplicateKeyError(n.wantedID)
		}
		awaitingImport[n.id] = n.importErr == nil && (n.edited() || n.deletedInFlowsint())
	}
	edgeProblems := map[string]string{}
	for _, change := range s.planExport(false) {
		state := "extra"
		if change.makeLive {
			state = "missing"
		}
		edgeProblems[change.source.id] = fmt.Sprintf("its edge %s to %s is %s in the sketch",
			model.Quoted(change.edgeType), change.target.id, state)
	}
	for _, id := range ids {
		_, changedInGraph := slices.BinarySearch(awaitingExport, id)
		if n := s.byID[id]; n != nil && !changedInGraph && !awaitingImport[id] {
			report(id, cmp.Or(n.describeMismatch(), edgeProblems[id]))
		}
	}
	return nil
}

// describeMismatch says how the node differs from the graph, or returns "". Its export must have been planned.
func (n *sketchNode) describeMismatch() string {
	switch changes := n.visibleChanges(); {
	case n.importErr != nil:
		return "its edit in Flowsint cannot be journalled: " + n.importErr.Error()
	case n.withheldReason != "":
		return "the node is kept out of the sketch: " + n.withheldReason
	case n.shown && !n.live:
		return "the node is missing in the sketch"
	case n.live && !n.shown:
		return "the node is extra in the sketch"
	case len(changes) > 0:
		return "the node is behind in the sketch: " + model.Excerpt(strings.Join(changes, ", "), 300)
	}
	return ""
}
