// Package staging holds an import's records in a temporary SQLite file. That lets an import of any
// size find repeats, put nodes before edges and fail on a bad file before its first write, in
// bounded memory. SQLite deletes the file itself, even if the process is killed.
package staging

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	_ "modernc.org/sqlite" // the driver

	"graphconductor/internal/base/jsonx"
)

// Record is a staged node or edge.
type Record struct {
	// Number is its place in the input, from 1.
	Number int64
	// Name identifies it among the records of its kind, and ID is the id that its source gave, if any.
	Kind, Name, ID string
	Type           string
	Source, Target string
	Foreign        bool
	Revision       string
	File           string
	Line           int
	Properties     string

	// For an edge, the rest is filled in from the staged nodes.
	SourceNode, TargetNode End
	// IDIsANodes is set if a staged node has the edge's id.
	IDIsANodes bool
}

// End tells whether an edge's end is staged, and the id that it was placed under ("" if skipped).
type End struct {
	Staged bool
	ID     string
}

const schema = `
	PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -16384;
	CREATE TABLE records (number INTEGER PRIMARY KEY, kind TEXT, name TEXT, id TEXT, type TEXT, source TEXT, target TEXT,
		is_foreign INTEGER, revision TEXT, file TEXT, line INTEGER, properties TEXT, UNIQUE (kind, name));
	CREATE TABLE placed (name TEXT PRIMARY KEY, id TEXT) WITHOUT ROWID;
	CREATE TABLE keys (key TEXT PRIMARY KEY, id TEXT) WITHOUT ROWID;
	CREATE TABLE marks (id TEXT PRIMARY KEY, present INTEGER) WITHOUT ROWID;
	BEGIN`

const columns = "r.number, r.kind, r.name, r.id, r.type, r.source, r.target, r.is_foreign, r.revision, r.file, r.line, r.properties"

// Area is not safe for concurrent use. Its first error sticks, and later calls do nothing.
type Area struct {
	db       *sql.DB
	conn     *sql.Conn
	prepared map[string]*sql.Stmt
	err      error
}

// Open creates an empty area.
func Open(ctx context.Context) (*Area, error) {
	db, err := sql.Open("sqlite", "file:")
	if err != nil {
		return nil, err
	}
	a := &Area{db: db, prepared: map[string]*sql.Stmt{}}
	if a.conn, err = db.Conn(ctx); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if _, err = a.conn.ExecContext(ctx, schema); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

// Close deletes the area.
func (a *Area) Close() error {
	var errs []error
	for _, statement := range a.prepared {
		errs = append(errs, statement.Close())
	}
	return errors.Join(append(errs, a.conn.Close(), a.db.Close())...)
}

// Err returns the first error.
func (a *Area) Err() error {
	if a.err != nil {
		return fmt.Errorf("stage the import in the temporary folder: %w", a.err)
	}
	return nil
}

func (a *Area) statement(text string) *sql.Stmt {
	if a.err == nil && a.prepared[text] == nil {
		var statement *sql.Stmt
		if statement, a.err = a.conn.PrepareContext(context.Background(), text); a.err == nil {
			a.prepared[text] = statement
		}
	}
	return a.prepared[text]
}

// exec reports whether it changed a row.
func (a *Area) exec(text string, args ...any) bool {
	statement := a.statement(text)
	if a.err != nil {
		return false
	}
	var result sql.Result
	var changed int64
	if result, a.err = statement.Exec(args...); a.err == nil {
		changed, a.err = result.RowsAffected()
	}
	return changed > 0
}

// each calls scan for every row, until that returns false.
func (a *Area) each(scan func(*sql.Rows) bool, text string, args ...any) {
	statement := a.statement(text)
	if a.err != nil {
		return
	}
	var rows *sql.Rows
	if rows, a.err = statement.Query(args...); a.err != nil {
		return
	}
	for rows.Next() && scan(rows) && a.err == nil {
	}
	a.err = errors.Join(a.err, rows.Err(), rows.Close())
}

func (a *Area) scan(rows *sql.Rows, r *Record, more ...any) {
	a.err = rows.Scan(append([]any{
		&r.Number, &r.Kind, &r.Name, &r.ID, &r.Type, &r.Source, &r.Target, &r.Foreign, &r.Revision, &r.File, &r.Line, &r.Properties,
	}, more...)...)
}

// Add stages a record, or returns the earlier one with its kind and name.
func (a *Area) Add(r Record) (earlier *Record) {
	if !a.exec("INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
		r.Kind, r.Name, r.ID, r.Type, r.Source, r.Target, r.Foreign, r.Revision, r.File, r.Line, r.Properties) {
		a.each(func(rows *sql.Rows) bool {
			earlier = &Record{}
			a.scan(rows, earlier)
			return false
		}, "SELECT "+columns+" FROM records r WHERE kind = ? AND name = ?", r.Kind, r.Name)
	}
	return earlier
}

// Replace overwrites the record with r's kind and name.
func (a *Area) Replace(r Record) {
	a.exec("UPDATE records SET type = ?, source = ?, target = ?, revision = ?, file = ?, line = ?, properties = ? WHERE kind = ? AND name = ?",
		r.Type, r.Source, r.Target, r.Revision, r.File, r.Line, r.Properties, r.Kind, r.Name)
}

// Page returns the records of a kind after a number, up to a count and about a size in bytes.
func (a *Area) Page(kind string, after int64, count, size int) (page []Record) {
	a.each(func(rows *sql.Rows) bool {
		var r Record
		var source, target sql.NullString
		a.scan(rows, &r, &source, &target, &r.IDIsANodes)
		r.SourceNode, r.TargetNode = End{source.Valid, source.String}, End{target.Valid, target.String}
		page, size = append(page, r), size-len(r.Properties)
		return size > 0
	}, "SELECT "+columns+", (SELECT id FROM placed WHERE name = r.source), (SELECT id FROM placed WHERE name = r.target), "+
		"EXISTS (SELECT 1 FROM placed WHERE name = r.id) FROM records r WHERE +kind = ? AND number > ? ORDER BY number LIMIT ?", kind, after, count)
	return page
}

// Place records the id that a node went in under, or "" if it was skipped.
func (a *Area) Place(name, id string) {
	a.exec("INSERT OR REPLACE INTO placed VALUES (?, ?)", name, id)
}

// TakeKey gives a natural key to an id, unless an earlier record has it, and returns its holder.
func (a *Area) TakeKey(key, id string) (holder string) {
	if holder = id; !a.exec("INSERT OR IGNORE INTO keys VALUES (?, ?)", key, id) {
		a.each(func(rows *sql.Rows) bool {
			a.err = rows.Scan(&holder)
			return false
		}, "SELECT id FROM keys WHERE key = ?", key)
	}
	return holder
}

// MarkPresent notes ids that the import has, and MarkEarlier ids that earlier imports wrote.
func (a *Area) MarkPresent(ids ...string) { a.mark("REPLACE", 1, ids) }
func (a *Area) MarkEarlier(ids ...string) { a.mark("IGNORE", 0, ids) }

func (a *Area) mark(onConflict string, present int, ids []string) {
	if len(ids) > 0 {
		a.exec("INSERT OR "+onConflict+" INTO marks SELECT value, ? FROM json_each(?)", present, jsonx.Encode(ids))
	}
}

// Lacking returns the next ids after one that earlier imports wrote and this one lacks.
func (a *Area) Lacking(after string, count int) (ids []string) {
	a.each(func(rows *sql.Rows) bool {
		ids = append(ids, "")
		a.err = rows.Scan(&ids[len(ids)-1])
		return true
	}, "SELECT id FROM marks WHERE id > ? AND present = 0 ORDER BY id LIMIT ?", after, count)
	return ids
}
