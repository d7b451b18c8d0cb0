package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"strings"

	driver "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"graphconductor/conductor/internal/backend"
)

// conn is a connection with its prepared statements. Statements run without the caller's context, because each is short
// and an interrupt that arrived late would cancel the statement of the connection's next user.
type conn struct {
	sql      *sql.Conn
	prepared map[any]*sql.Stmt
}

// listExpression matches the table expressions for list arguments that backend.Statement describes.
var listExpression = regexp.MustCompile(`\b(?:TEXTS|NUMBERS|PAIRS)(\(\$\d+\))`)

// prepare returns the cached prepared statement for a query, or for one row of a bulk insert.
func (c *conn) prepare(statement backend.Statement) (*sql.Stmt, error) {
	var key any = statement.SQL
	if statement.Table != nil {
		key = statement.Table
	}
	if prepared := c.prepared[key]; prepared != nil {
		return prepared, nil
	}
	text := listExpression.ReplaceAllString(statement.SQL, "json_each$1 AS l")
	if table := statement.Table; table != nil {
		text = table.Insert("VALUES (?" + strings.Repeat(", ?", len(table.Columns)-1) + ")")
	}
	prepared, err := c.sql.PrepareContext(context.Background(), text)
	if err != nil {
		return nil, err
	}
	c.prepared[key] = prepared
	return prepared, nil
}

func (c *conn) exec(text string) error { return c.run(backend.Statement{SQL: text}) }

func (c *conn) run(statement backend.Statement) error {
	prepared, err := c.prepare(statement)
	if err != nil {
		return classify(err)
	}
	switch {
	case statement.Table != nil:
		err = insertRows(prepared, statement.Rows)
	case statement.Each == nil:
		_, err = prepared.ExecContext(context.Background(), statement.Args...)
	default:
		err = query(prepared, statement)
	}
	return classify(err)
}

func insertRows(prepared *sql.Stmt, rows [][]any) error {
	for _, row := range rows {
		if _, err := prepared.ExecContext(context.Background(), row...); err != nil {
			return err
		}
	}
	return nil
}

func query(prepared *sql.Stmt, statement backend.Statement) error {
	rows, err := prepared.QueryContext(context.Background(), statement.Args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := statement.Each(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// primaryCodeMask extracts the primary result code from one of SQLite's extended codes.
const primaryCodeMask = 0xff

// classify converts the errors that are the fault of the database, and not of the statement, to those of package
// backend.
func classify(err error) error {
	failure, ok := errors.AsType[*driver.Error](err)
	if !ok {
		return err
	}
	switch failure.Code() & primaryCodeMask {
	case codes.SQLITE_BUSY, codes.SQLITE_LOCKED:
		return backend.ErrLockTimeout
	case codes.SQLITE_FULL, codes.SQLITE_IOERR, codes.SQLITE_CANTOPEN, codes.SQLITE_READONLY, codes.SQLITE_NOMEM,
		codes.SQLITE_PROTOCOL:
		return fmt.Errorf("%w: %w", backend.ErrUnavailable, err)
	}
	return err
}

// tx implements backend.Tx on one connection, which End returns to its pool.
type tx struct {
	conn      *conn
	pool      *pool
	now       int64
	committed bool
}

func (t *tx) Now() int64 { return t.now }

func (t *tx) Run(ctx context.Context, statements ...backend.Statement) error {
	for _, statement := range statements {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := t.conn.run(statement); err != nil {
			return err
		}
	}
	return nil
}

func (t *tx) Commit(ctx context.Context, statements ...backend.Statement) error {
	if err := t.Run(ctx, statements...); err != nil {
		return err
	}
	if err := t.conn.exec("COMMIT"); err != nil {
		return fmt.Errorf("%w: commit: %w", backend.ErrUnavailable, err)
	}
	t.committed = true
	return nil
}

func (t *tx) End() {
	if !t.committed {
		_ = t.conn.exec("ROLLBACK") // it fails only if SQLite has rolled back already
	}
	t.pool.put(t.conn)
}
