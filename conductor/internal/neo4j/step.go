package neo4j

import (
	"context"
	"errors"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// CatchUp returns once the copy holds all that was committed before the call. Any number of
// processes may run it at once, beside the follower.
func (m *Mirror) CatchUp(ctx context.Context, workspace string) error {
	found, err := m.cursors(ctx, workspace)
	if err != nil {
		return err
	}
	var head model.Workspace
	done := false
	err = m.readFor(ctx, workspace, found[workspace], func(view *store.View) error {
		head, done = view.Workspace, !view.Exists || found[workspace].reached(view.Workspace)
		return nil
	})
	switch {
	case errors.Is(err, errStale):
		return m.advance(ctx, workspace, func(cursor) bool { return false })
	case err != nil || done:
		return err
	}
	return m.advance(ctx, workspace, func(at cursor) bool { return at.reached(head) })
}

// advance copies page after page, until there is no more or enough says so.
func (m *Mirror) advance(ctx context.Context, workspace string, enough func(cursor) bool) error {
	limit, folded, clashes := pageRecords, false, 0
	for {
		at, more, err := m.step(ctx, workspace, limit, folded)
		switch {
		case err == nil:
			m.noteCursor(workspace, at)
			if !more || enough(at) {
				return nil
			}
			limit, folded, clashes = min(2*limit, pageRecords), false, 0
		case isClash(err) && clashes < mostClashes:
			clashes++
		case !isRefusal(err) || folded:
			return err
		case limit > 1:
			limit = max(limit/8, 1) // close in on the entity that Neo4j will not take
		default:
			m.log.Warn("Neo4j refuses an entity's properties; they go into "+moreKey+", or stay out of a sketch", "workspace", workspace, "error", err)
			folded = true
		}
	}
}

const mostClashes = 5

// isClash reports a collision with another transaction, which is gone on the next try.
func isClash(err error) bool {
	code := codeOf(err)
	return errors.Is(err, errOvertaken) || strings.HasSuffix(code, ".DeadlockDetected") || strings.HasSuffix(code, ".EntityNotFound") || strings.HasSuffix(code, ".Outdated")
}

// refusedPage marks an error from writing a page, as opposed to reaching or locking the copy.
type refusedPage struct{ error }

func (r refusedPage) Unwrap() error { return r.error }

// isRefusal reports whether less or plainer data may pass: someone's own constraint or index is in
// the way, or the page took too much memory or time.
func isRefusal(err error) bool {
	_, ofPage := errors.AsType[refusedPage](err)
	code := codeOf(err)
	for _, part := range []string{".Schema.", ".Statement.", "Memory", ".TransactionTimedOut"} {
		if ofPage && strings.Contains(code, part) {
			return true
		}
	}
	return false
}

// step moves the copy on by one transaction, and reports whether more is left.
func (m *Mirror) step(ctx context.Context, workspace string, limit int, folded bool) (at cursor, more bool, err error) {
	err = m.locked(ctx, workspace, func(ctx context.Context, t tx) error {
		var p *page
		at = t.cursor
		err := m.readFor(ctx, workspace, at, func(view *store.View) (err error) {
			if at.createdAt == 0 {
				m.migrated.Store(false) // whatever took the cursor may have taken the constraints
				at, err = start(ctx, view)
			}
			if err == nil && view.Exists && at.sketch == "" && (at != t.cursor || at.seq < view.Workspace.Seq) {
				p, err = readPage(ctx, view, at, limit)
				more = err == nil && p.next.seq < view.Workspace.Seq
			}
			return err
		})
		if errors.Is(err, errStale) {
			more = true
			at, err = t.dropSome(ctx)
			return err
		}
		if err == nil && at.sketch != "" {
			at, more, err = m.stepSketch(ctx, t, at, limit, folded)
		}
		if err != nil || p == nil {
			return err
		}
		whole, err := t.write(ctx, p, folded)
		if more = more || !whole; whole {
			at = p.next
		}
		if err == nil {
			err = t.commitAt(ctx, at)
		}
		if err != nil {
			return refusedPage{err}
		}
		return nil
	})
	return at, more, err
}

// dropSome deletes a part of the copy and commits. The cursor goes last, so that an interrupted
// drop is taken up again. A sketch is Flowsint's, and loses only the ledgers.
func (t tx) dropSome(ctx context.Context) (cursor, error) {
	at := t.cursor
	some := someNodes
	if at.sketch != "" {
		some = someRows
	}
	nodes, err := t.column(ctx, some, params{"limit": pageRecords})
	if err == nil && at.sketch != "" {
		_, err = t.unwind(ctx, releaseRows, nodes)
	} else if err == nil {
		_, err = t.removeNodes(ctx, nodes)
	}
	if err != nil {
		return at, err
	}
	if len(nodes) == 0 {
		at = cursor{}
	}
	return at, t.commitAt(ctx, at)
}

// Purge deletes the copy of a workspace that the store has purged.
func (m *Mirror) Purge(ctx context.Context, workspace string) error {
	if err := m.CatchUp(ctx, workspace); err != nil {
		return err
	}
	// Nodes whose cursor someone has deleted are left.
	return m.sweep(ctx, workspace)
}
