package neo4j

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// statusTimeout keeps get_status quick while Neo4j is frozen.
const statusTimeout = 2 * time.Second

// Status returns the last event that the workspace's copy is known to include, the workspace's head, and the
// error that is holding the copy back, if any.
func (m *Mirror) Status(ctx context.Context, w model.Workspace) (seq, head int64, err error) {
	var known progress
	m.withProgress(w.Name, func(p *progress) { known = *p })
	readCtx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	cursors, err := m.readCursors(readCtx, w.Name)
	if err != nil {
		// Fall back on the cursor that this process saw last.
		if known.cursor.createdAt != w.CreatedAt {
			return 0, w.Seq, err
		}
		return min(known.cursor.seq, w.Seq), w.Seq, err
	}
	stored := cursors[w.Name]
	head = w.Seq
	err = m.readStoreFor(ctx, w.Name, stored, func(view *store.View) error {
		seq, head = stored.seq, view.Workspace.Seq
		return nil
	})
	if errors.Is(err, errStaleCopy) {
		return 0, head, nil
	}
	if err != nil {
		return seq, head, err
	}
	// A remembered errForeignCopy is out of date, because readStoreFor has just accepted the copy.
	applies := func(err error) bool { return err != nil && !errors.Is(err, errForeignCopy) }
	if seq < head && stored == known.workerErrCursor && applies(known.workerErr) {
		return seq, head, known.workerErr
	}
	if stored.scannedAt.Time().Before(known.scanEndedAt) && applies(known.scanErr) {
		return seq, head, known.scanErr
	}
	return seq, head, nil
}

// SketchStatus describes the state of a sketch, apart from its lag.
type SketchStatus struct {
	// ScannedAt is when the last complete scan began, by the store's clock.
	ScannedAt time.Time
	// Skipped is the number of nodes that this scan could not import.
	Skipped int64
	// Withheld lists the first few withheld nodes, and TotalWithheld counts them all.
	Withheld      []Problem
	TotalWithheld int64
}

// SketchStatus reads the status of a workspace's sketch from Neo4j. It gives up after statusTimeout.
func (m *Mirror) SketchStatus(ctx context.Context, w model.Workspace) (status SketchStatus, err error) {
	const query = `MATCH (c:_Cursor {workspace: $workspace})
		RETURN properties(c), COUNT { (n:_Withheld {_workspace: $workspace}) },
		COLLECT { MATCH (n:_Withheld {_workspace: $workspace}) RETURN [n._id, n._withheld] ORDER BY n._id LIMIT 5 }`
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	err = m.withTx(ctx, bolt.AccessModeRead, probeTimeout, w.Name, func(ctx context.Context, t tx) error {
		return t.eachRow(ctx, query, nil, func(row []any) error {
			stored := parseCursor(row[0])
			if stored.createdAt != w.CreatedAt {
				return nil
			}
			status.Skipped, status.TotalWithheld = stored.skipped, as[int64](row[1])
			if stored.scannedAt != 0 {
				status.ScannedAt = stored.scannedAt.Time()
			}
			for _, node := range as[[]any](row[2]) {
				pair := as[[]any](node)
				status.Withheld = append(status.Withheld, Problem{ID: as[string](pair[0]), Reason: as[string](pair[1])})
			}
			return nil
		})
	})
	return status, err
}

// Explain describes an error in words that any agent may see: they include no address and no data of another workspace.
func Explain(err error) string {
	code := statusCode(err)
	switch {
	case errors.Is(err, errForeignCopy), errors.Is(err, errNeo4jTooOld), errors.Is(err, errEditConflict):
		return err.Error()
	case errors.Is(err, backend.ErrUnavailable):
		return "it cannot be compared with the store, which is unavailable"
	case strings.Contains(code, ".Security."):
		return fmt.Sprintf("it refuses the user or password in the URL (%s)", code)
	case code != "":
		return fmt.Sprintf("it answers with %s; the server's log has the cause", code)
	}
	return "it is out of reach; the server's log has the cause"
}
