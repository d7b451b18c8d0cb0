package neo4j

import (
	"context"
	"errors"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// CatchUp returns once the copy includes everything that was committed before the call. Any number of
// processes may run it at once, alongside the follower.
func (m *Mirror) CatchUp(ctx context.Context, workspace string) error {
	cursors, err := m.readCursors(ctx, workspace)
	if err != nil {
		return err
	}
	var head model.Workspace
	done := false
	err = m.readStoreFor(ctx, workspace, cursors[workspace], func(view *store.View) error {
		head, done = view.Workspace, !view.Exists || cursors[workspace].reached(view.Workspace)
		return nil
	})
	switch {
	case errors.Is(err, errStaleCopy):
		return m.advance(ctx, workspace, func(cursor) bool { return false })
	case err != nil || done:
		return err
	}
	return m.advance(ctx, workspace, func(c cursor) bool { return c.reached(head) })
}

// advance copies one page after another, until none is left or stop returns true.
//
// If Neo4j rejects a page, advance retries with smaller pages until it has isolated one record. It then
// writes that record in fallback mode, where no constraint or index can object: the entity's properties all
// go into moreKey, or in a sketch the node is withheld.
func (m *Mirror) advance(ctx context.Context, workspace string, stop func(cursor) bool) error {
	limit, fallback, conflicts := maxPageRecords, false, 0
	for {
		next, more, err := m.copyPage(ctx, workspace, limit, fallback)
		switch {
		case err == nil:
			m.recordCursor(workspace, next)
			if !more || stop(next) {
				return nil
			}
			limit, fallback, conflicts = min(2*limit, maxPageRecords), false, 0
		case isConflict(err) && conflicts < maxConflictRetries:
			conflicts++
		case !isPageRejected(err) || fallback:
			return err
		case limit > 1:
			limit = max(limit/8, 1)
		default:
			m.log.Warn("Neo4j rejected an entity's properties; storing them in "+moreKey+
				", or withholding the node if the workspace is a sketch", "workspace", workspace, "error", err)
			fallback = true
		}
	}
}

const maxConflictRetries = 5

// isConflict reports whether err comes from a collision with another transaction, so that a retry may succeed.
func isConflict(err error) bool {
	code := statusCode(err)
	return errors.Is(err, errEditConflict) || strings.HasSuffix(code, ".DeadlockDetected") ||
		strings.HasSuffix(code, ".EntityNotFound") || strings.HasSuffix(code, ".Outdated")
}

// pageWriteError wraps an error from writing a page, as opposed to one from connecting or locking.
type pageWriteError struct{ error }

func (e pageWriteError) Unwrap() error { return e.error }

// isPageRejected reports whether Neo4j rejected a page because of its content, so that a smaller page or
// fallback mode may succeed. Either a user's own constraint or index objected, or the page took too much
// memory or time.
func isPageRejected(err error) bool {
	if _, ok := errors.AsType[pageWriteError](err); !ok {
		return false
	}
	code := statusCode(err)
	for _, part := range []string{".Schema.", ".Statement.", "Memory", ".TransactionTimedOut"} {
		if strings.Contains(code, part) {
			return true
		}
	}
	return false
}

// copyPage advances the copy by one transaction of up to limit records, and reports whether more is left. If
// the copy is stale, it drops a part of it instead.
func (m *Mirror) copyPage(
	ctx context.Context, workspace string, limit int, fallback bool,
) (next cursor, more bool, err error) {
	err = m.withCursorLock(ctx, workspace, func(ctx context.Context, t tx) error {
		var p *page
		next = t.cursor
		err := m.readStoreFor(ctx, workspace, next, func(view *store.View) (err error) {
			if next.createdAt == 0 {
				m.migrated.Store(false) // whatever removed the cursor may have removed the constraints too
				if next, err = initialCursor(ctx, view); err != nil {
					return err
				}
			}
			upToDate := next == t.cursor && next.seq >= view.Workspace.Seq
			if !view.Exists || next.sketch != "" || upToDate {
				return nil
			}
			if p, err = readPage(ctx, view, next, limit); err != nil {
				return err
			}
			more = p.next.seq < view.Workspace.Seq
			return nil
		})
		switch {
		case errors.Is(err, errStaleCopy):
			more = true
			next, err = t.dropBatch(ctx)
			return err
		case err != nil:
			return err
		case next.sketch != "":
			next, more, err = m.copySketchPage(ctx, t, next, limit, fallback)
			return err
		case p == nil:
			return nil
		}
		complete, err := t.writePage(ctx, p, fallback)
		if err != nil {
			return pageWriteError{err}
		}
		if complete {
			next = p.next
		} else {
			more = true
		}
		if err := t.commitWithCursor(ctx, next); err != nil {
			return pageWriteError{err}
		}
		return nil
	})
	return next, more, err
}
