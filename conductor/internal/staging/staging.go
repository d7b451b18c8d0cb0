// Package staging holds the records of an import in a temporary SQLite file. With it, an import of any size can find
// repeated records, write nodes before edges and reject a bad file before its first write, all in bounded memory.
// SQLite deletes the file itself, even if the process is killed.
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
	// Number is the record's position in the input, starting at 1.
	Number int64
	// Name identifies the record among those of its kind. ID is the id that the input gave it, which may be empty.
	Kind, Name, ID string
	Type           string
	Source, Target string
	Foreign        bool
	Revision       string
	File           string
	Line           int
	Properties     string

	// SourceNode and TargetNode say what became of an edge's ends. Only Page fills in these and IDUsedByNode.
	SourceNode, TargetNode End
	// IDUsedByNode is set if a staged node has the same id as this edge.
	IDUsedByNode bool
}

// End says whether an edge's end is among the staged nodes and, if so, which id it got. ID is "" if it was skipped.
type End struct {
	Staged bool
	ID     string
}

// In the schema, placed maps the name of each node that has been written to its id, keys maps each natural key to the
// id that has reserved it, and marks holds the ids that a sync compares. The transaction is never committed.
const schema = `
	PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -16384;
	CREATE TABLE records (number INTEGER PRIMARY KEY, kind TEXT, name TEXT, id TEXT, type TEXT,
		source TEXT, target TEXT, is_foreign INTEGER, revision TEXT, file TEXT, line INTEGER, properties TEXT,
		UNIQUE (kind, name));
	CREATE TABLE placed (name TEXT PRIMARY KEY, id TEXT) WITHOUT ROWID;
	CREATE TABLE keys (key TEXT PRIMARY KEY, id TEXT) WITHOUT ROWID;
	CREATE TABLE marks (id TEXT PRIMARY KEY, present INTEGER) WITHOUT ROWID;
	BEGIN`

const columns = "r.number, r.kind, r.name, r.id, r.type, r.source, r.target, r.is_foreign, r.revision, " +
	"r.file, r.line, r.properties"

// Area is the temporary database of one import. After its first error, its methods do nothing and Err returns that
// error. It is not safe for concurrent use.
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

// prepare returns the cached prepared statement for text. It returns nil if the area has failed.
func (a *Area) prepare(text string) *sql.Stmt {
	if a.err != nil {
		return nil
	}
	if statement := a.prepared[text]; statement != nil {
		return statement
	}
	statement, err := a.conn.PrepareContext(context.Background(), text)
	if err != nil {
		a.err = err
		return nil
	}
	a.prepared[text] = statement
	return statement
}

// exec runs a statement, and reports whether it changed a row.
func (a *Area) exec(text string, args ...any) bool {
	statement := a.prepare(text)
	if statement == nil {
		return false
	}
	result, err := statement.Exec(args...)
	if err != nil {
		a.err = err
		return false
	}
	changed, err := result.RowsAffected()
	a.err = err
	return changed > 0
}

// each runs a query and calls scan for every row, until scan returns false or sets a.err.
func (a *Area) each(scan func(*sql.Rows) bool, text string, args ...any) {
	statement := a.prepare(text)
	if statement == nil {
		return
	}
	rows, err := statement.Query(args...)
	if err != nil {
		a.err = err
		return
	}
	for rows.Next() {
		if !scan(rows) || a.err != nil {
			break
		}
	}
	a.err = errors.Join(a.err, rows.Err(), rows.Close())
}

func (a *Area) scan(rows *sql.Rows, r *Record, more ...any) {
	a.err = rows.Scan(append([]any{
		&r.Number, &r.Kind, &r.Name, &r.ID, &r.Type, &r.Source, &r.Target, &r.Foreign, &r.Revision,
		&r.File, &r.Line, &r.Properties,
	}, more...)...)
}

// Add stages a record and returns nil. If one of the same kind and name is already staged, it returns that instead.
func (a *Area) Add(r Record) (earlier *Record) {
	inserted := a.exec("INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
		r.Kind, r.Name, r.ID, r.Type, r.Source, r.Target, r.Foreign, r.Revision, r.File, r.Line, r.Properties)
	if inserted {
		return nil
	}
	a.each(func(rows *sql.Rows) bool {
		earlier = &Record{}
		a.scan(rows, earlier)
		return false
	}, "SELECT "+columns+" FROM records r WHERE kind = ? AND name = ?", r.Kind, r.Name)
	return earlier
}

// Replace overwrites the record with r's kind and name.
func (a *Area) Replace(r Record) {
	a.exec("UPDATE records SET type = ?, source = ?, target = ?, revision = ?, file = ?, line = ?, properties = ? "+
		"WHERE kind = ? AND name = ?",
		r.Type, r.Source, r.Target, r.Revision, r.File, r.Line, r.Properties, r.Kind, r.Name)
}

// Page returns the next records of one kind whose Number is greater than after. It stops at maxCount records, or with
// the record whose properties bring the total to maxBytes.
func (a *Area) Page(kind string, after int64, maxCount, maxBytes int) (page []Record) {
	// The + keeps SQLite from using the index on kind, which is not in order of number.
	const query = "SELECT " + columns +
		", (SELECT id FROM placed WHERE name = r.source), (SELECT id FROM placed WHERE name = r.target), " +
		"EXISTS (SELECT 1 FROM placed WHERE name = r.id) " +
		"FROM records r WHERE +kind = ? AND number > ? ORDER BY number LIMIT ?"
	size := 0
	a.each(func(rows *sql.Rows) bool {
		var r Record
		var source, target sql.NullString
		a.scan(rows, &r, &source, &target, &r.IDUsedByNode)
		r.SourceNode, r.TargetNode = End{source.Valid, source.String}, End{target.Valid, target.String}
		page = append(page, r)
		size += len(r.Properties)
		return size < maxBytes
	}, query, kind, after, maxCount)
	return page
}

// SetNodeID records the id under which the named node was written, or "" if it was skipped.
func (a *Area) SetNodeID(name, id string) {
	a.exec("INSERT OR REPLACE INTO placed VALUES (?, ?)", name, id)
}

// ReserveKey assigns a natural key to id unless it is already assigned, and returns the id that has the key.
func (a *Area) ReserveKey(key, id string) string {
	if a.exec("INSERT OR IGNORE INTO keys VALUES (?, ?)", key, id) {
		return id
	}
	holder := id
	a.each(func(rows *sql.Rows) bool {
		a.err = rows.Scan(&holder)
		return false
	}, "SELECT id FROM keys WHERE key = ?", key)
	return holder
}

// MarkPresent records ids that this import contains.
func (a *Area) MarkPresent(ids ...string) { a.mark("REPLACE", 1, ids) }

// MarkEarlier records ids that earlier imports from the same source wrote.
func (a *Area) MarkEarlier(ids ...string) { a.mark("IGNORE", 0, ids) }

func (a *Area) mark(onConflict string, present int, ids []string) {
	if len(ids) > 0 {
		a.exec("INSERT OR "+onConflict+" INTO marks SELECT value, ? FROM json_each(?)", present, jsonx.Encode(ids))
	}
}

// Missing pages through the ids that earlier imports wrote and this one does not contain, in byte order.
func (a *Area) Missing(after string, count int) (ids []string) {
	a.each(func(rows *sql.Rows) bool {
		ids = append(ids, "")
		a.err = rows.Scan(&ids[len(ids)-1])
		return true
	}, "SELECT id FROM marks WHERE id > ? AND present = 0 ORDER BY id LIMIT ?", after, count)
	return ids
}
