package neo4j

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// AdoptionRun is the run of all that is journalled until a sketch's first scan is complete.
const AdoptionRun = "flowsint:adoption"

// sketchRecords is what one exchange starts from at most. It is small because Flowsint's edits to those nodes wait.
const sketchRecords = 2000

// Sketches is what following a sketch needs from the engine.
type Sketches struct {
	// Journal commits edits made in Flowsint, all or none, unless the workspace of that time of creation is gone.
	Journal func(ctx context.Context, workspace string, createdAt model.Micros, commands []model.Command) error
	// Changed is told that a sketch looks different. It must not block.
	Changed func(sketch string)
}

// touchedNodes returns the nodes that up to limit records after a cursor concern, and the cursor after those.
func touchedNodes(ctx context.Context, view *store.View, from cursor, limit int) ([]string, cursor, error) {
	traces, err := view.ChangeRefs(ctx, from.seq+1, from.ordinal, limit+1)
	if err != nil {
		return nil, from, err
	}
	graph := view.At(view.Workspace.Seq)
	for count := min(limit, len(traces)); ; count /= 2 {
		count, next := cut(traces, count, from, view.Workspace)
		ids := idsOf(traces[:count])
		if size, err := graph.PropertyBytes(ctx, ids); err != nil {
			return nil, from, err
		} else if size > pageBytes && count > 1 {
			continue
		}
		images, err := graph.EntitiesWithoutProperties(ctx, ids)
		for _, trace := range traces[:count] {
			if ids = append(ids, trace.UnlinkedSource); images[trace.ID].IsEdge() {
				ids = append(ids, images[trace.ID].SourceID, images[trace.ID].TargetID)
			}
		}
		// An id that is only an edge's has no node to look for. One that was reused may have.
		ids = slices.DeleteFunc(ids, func(id string) bool { return id == "" || images[id].IsEdge() && images[id].Version == 1 })
		slices.Sort(ids)
		from.seq, from.ordinal = next.seq, next.ordinal
		return slices.Compact(ids), from, err
	}
}

// stepSketch is step for a sketch. It writes each node as the head has it, so the cursor only says which are left.
func (m *Mirror) stepSketch(ctx context.Context, t tx, at cursor, limit int, refused bool) (_ cursor, more bool, err error) {
	var ids []string
	x := m.newExchange(t, at, "")
	err = m.readFor(ctx, t.workspace, at, func(view *store.View) (err error) {
		ids, x.at, err = touchedNodes(ctx, view, at, min(limit, sketchRecords))
		return err
	})
	if err != nil || x.at == t.cursor {
		return at, false, err
	}
	if err := x.settle(ctx, ids, nil, refused); err != nil {
		return at, false, err
	}
	return x.at, x.at.seq < x.at.horizon, nil
}

// exchanging runs work under the cursor's lock, and again after a clash with another writer.
func (m *Mirror) exchanging(ctx context.Context, workspace, run string, work func(context.Context, *exchange) error) error {
	for clashes := 0; ; clashes++ {
		err := m.locked(ctx, workspace, func(ctx context.Context, t tx) error {
			at := t.cursor
			err := m.readFor(ctx, workspace, at, func(view *store.View) (err error) {
				if view.Workspace.Sketch == "" {
					return errStale
				}
				if at.createdAt == 0 {
					at, err = start(ctx, view)
				}
				return err
			})
			if err != nil {
				return err
			}
			return work(ctx, m.newExchange(t, at, run))
		})
		if !isClash(err) || clashes == mostClashes {
			return err
		}
	}
}

// workspaceOf reads a workspace's row, and the store's time.
func (m *Mirror) workspaceOf(ctx context.Context, name string) (w model.Workspace, now model.Micros, err error) {
	err = m.store.Read(ctx, name, func(view *store.View) error {
		w, now = view.Workspace, view.Now
		return nil
	})
	return w, now, err
}

// verifySketch journals the edits, catches the sketch up, and reports what is still not as the graph has it.
func (m *Mirror) verifySketch(ctx context.Context, workspace string, report func(id, problem string)) error {
	if _, err := m.Scan(ctx, workspace); err != nil {
		return err
	}
	for after, more := "", true; more; {
		if err := m.CatchUp(ctx, workspace); err != nil {
			return err
		}
		err := m.exchanging(ctx, workspace, "", func(ctx context.Context, x *exchange) error {
			var ids []string
			err := x.read(ctx, func(view *store.View, _ store.Graph) (err error) {
				ids, err = view.IDsAfter(ctx, after, sketchRecords)
				return err
			})
			if more = len(ids) > 0; err != nil || !more {
				return err
			}
			if err = x.compare(ctx, ids, report); err == nil {
				after = ids[len(ids)-1]
			}
			return err
		})
		if err != nil && !errors.Is(err, errUnsettled) {
			return err
		}
	}
	return nil
}

// compare reports what an exchange would write, apart from what has only just changed on either side.
func (x *exchange) compare(ctx context.Context, ids []string, report func(id, problem string)) error {
	if err := x.gather(ctx, slices.Clone(ids), nil); err != nil {
		return err
	}
	var fresh []string
	err := x.read(ctx, func(view *store.View, _ store.Graph) (err error) {
		var next cursor
		if fresh, next, err = touchedNodes(ctx, view, x.at, pageRecords); err == nil && next.seq < view.Workspace.Seq {
			return errUnsettled
		}
		return err
	})
	if err != nil {
		return err
	}
	problems, pending := map[string]string{}, map[string]bool{}
	for _, r := range x.rows {
		if r.live && r.wants != "" && r.wants != r.id && x.byID[r.wants] != nil && x.byID[r.wants].live {
			r.problem = errSameKey(r.wants)
		}
		pending[r.id] = r.problem == nil && (r.edited() || r.deletedOutside())
	}
	for _, change := range x.plan(false) {
		problems[change.source.id] = fmt.Sprintf("its edge %s to %s is %s in the sketch", model.Quoted(change.edgeType), change.target.id,
			map[bool]string{true: "missing", false: "extra"}[change.wanted])
	}
	for _, id := range ids {
		if _, changing := slices.BinarySearch(fresh, id); x.byID[id] != nil && !changing && !pending[id] {
			report(id, x.byID[id].difference(problems[id]))
		}
	}
	return nil
}

// difference says how a planned row is not as the graph has it, or else returns otherwise.
func (r *row) difference(otherwise string) string {
	switch changes := r.visibleChanges(); {
	case r.problem != nil:
		return "its edit in Flowsint cannot be journalled: " + r.problem.Error()
	case r.withheld != "":
		return "the node is kept out of the sketch: " + r.withheld
	case r.shown && !r.live:
		return "the node is missing in the sketch"
	case r.live && !r.shown:
		return "the node is extra in the sketch"
	case len(changes) > 0:
		return "the node is behind in the sketch: " + model.Excerpt(strings.Join(changes, ", "), 300)
	}
	return otherwise
}

// forgetLedgers makes all that a sketch holds count as edited, for a journal that has not seen it.
const forgetLedgers = `MATCH (n:_Sketched {_workspace: $workspace}) REMOVE n._ledger SET n._shown = n._withheld IS NULL`

// rebuildSketch journals the edits, and then writes every node again that the sketch lacks.
func (m *Mirror) rebuildSketch(ctx context.Context, workspace string) error {
	if err := m.CatchUp(ctx, workspace); err != nil && !errors.Is(err, errForeign) {
		return err
	}
	err := m.locked(ctx, workspace, func(ctx context.Context, t tx) error {
		from := t.cursor
		err := m.readFor(ctx, workspace, from, func(*store.View) error { return nil })
		if errors.Is(err, errForeign) {
			if _, err = t.column(ctx, forgetLedgers, nil); err == nil {
				from = cursor{}
			}
		}
		if from.seq, from.ordinal = 0, 0; err != nil {
			return err
		}
		return t.commitAt(ctx, from)
	})
	if err == nil {
		_, err = m.Scan(ctx, workspace)
	}
	if err != nil {
		return err
	}
	return m.CatchUp(ctx, workspace)
}

// SketchStatus is how a sketch stands, beside its lag.
type SketchStatus struct {
	// ScannedAt is when the last complete scan began, by the store's clock.
	ScannedAt time.Time
	// Skipped counts what that scan could not journal.
	Skipped int64
	// Withheld are the first few of TotalWithheld.
	Withheld      []Note
	TotalWithheld int64
}

// Note says why something is not on both sides.
type Note struct{ ID, Reason string }

// SketchStatus asks Neo4j, and does not wait long for it.
func (m *Mirror) SketchStatus(ctx context.Context, w model.Workspace) (status SketchStatus, err error) {
	const ask = `MATCH (c:_Cursor {workspace: $workspace}) RETURN properties(c), COUNT { (n:_Withheld {_workspace: $workspace}) },
		COLLECT { MATCH (n:_Withheld {_workspace: $workspace}) RETURN [n._id, n._withheld] ORDER BY n._id LIMIT 5 }`
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	err = m.within(ctx, bolt.AccessModeRead, answerTimeout, w.Name, func(ctx context.Context, t tx) error {
		return t.each(ctx, ask, nil, func(row []any) error {
			at := parseCursor(row[0])
			if at.createdAt != w.CreatedAt {
				return nil
			}
			if status.Skipped, status.TotalWithheld = at.skipped, as[int64](row[1]); at.scannedAt != 0 {
				status.ScannedAt = at.scannedAt.Time()
			}
			for _, node := range as[[]any](row[2]) {
				status.Withheld = append(status.Withheld, Note{as[string](as[[]any](node)[0]), as[string](as[[]any](node)[1])})
			}
			return nil
		})
	})
	return status, err
}
