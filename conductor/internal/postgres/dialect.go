package postgres

import (
	"fmt"
	"iter"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"

	"graphconductor/conductor/internal/backend"
)

// maxInsertBytes limits the arrays of one bulk insert, because a session that takes seconds to send a statement would
// be mistaken for a frozen one.
const maxInsertBytes = 256 << 10

var (
	// listExpression matches the table expressions for list arguments that backend.Statement describes.
	listExpression = regexp.MustCompile(`\b(TEXTS|NUMBERS|PAIRS)(\(\$\d+\))`)
	// indexTest matches the condition of each partial index, and must be extended for a new one. The migrations declare
	// these conditions as (condition)::int <> 0, which keeps the planner from estimating their selectivity. Otherwise,
	// if the last ANALYZE saw no edge, it would assume that the index of edges is empty and scan all of it for each id.
	indexTest = regexp.MustCompile(
		`\b(\w+\.)?(kind = '\w+'|state = 'queued'|deleted = 0\b|(natural_key|unlinked_\w+) <> '')`)
)

// translate rewrites one of the store's queries to use the list functions and index conditions of the migrations.
func translate(sql string) string {
	return indexTest.ReplaceAllString(listExpression.ReplaceAllString(sql, "conductor_$1$2 AS l"), "($0)::int <> 0")
}

// cachedSQL returns the SQL cached under key, and calls build if there is none yet.
func (db *DB) cachedSQL(key any, build func() string) string {
	text, ok := db.sqlCache.Load(key)
	if !ok {
		text, _ = db.sqlCache.LoadOrStore(key, build())
	}
	return text.(string)
}

// splitInserts yields the statements in order, with each bulk insert split into parts of about maxInsertBytes. With
// each it yields the size of the statement's rows, which is 0 for a query.
func splitInserts(statements []backend.Statement) iter.Seq2[backend.Statement, int] {
	return func(yield func(backend.Statement, int) bool) {
		for _, statement := range statements {
			if statement.Table == nil && !yield(statement, 0) {
				return
			}
			rest := statement.Rows
			for len(rest) > 0 {
				count, size := 0, 0
				for count < len(rest) && size < maxInsertBytes {
					size += rowBytes(rest[count])
					count++
				}
				statement.Rows, rest = rest[:count], rest[count:]
				if !yield(statement, size) {
					return
				}
			}
		}
	}
}

func rowBytes(row []any) (size int) {
	for _, value := range row {
		text, _ := value.(string)
		size += 8 + len(text)
	}
	return size
}

// queue adds a statement to a batch. A bulk insert is sent as one array for each column.
func (db *DB) queue(batch *pgx.Batch, statement backend.Statement) {
	if table := statement.Table; table != nil {
		sql := db.cachedSQL(table, func() string { return table.Insert(unnest(statement.Rows[0])) })
		batch.Queue(sql, columns(statement.Rows)...)
		return
	}
	sql := db.cachedSQL(statement.SQL, func() string { return translate(statement.SQL) })
	queued := batch.Queue(sql, statement.Args...)
	if statement.Each == nil {
		return
	}
	queued.Query(func(rows pgx.Rows) error {
		for rows.Next() {
			if err := statement.Each(rows); err != nil {
				return callerError{err}
			}
		}
		return rows.Err()
	})
}

// callerError wraps an error from a statement's Each function, so that classify does not blame the database for it.
type callerError struct{ error }

// unnest returns a SELECT that turns one array parameter for each column into rows. sample gives the columns' types.
func unnest(sample []any) string {
	arrays := make([]string, len(sample))
	for i, value := range sample {
		kind := "bigint"
		if _, isText := value.(string); isText {
			kind = "text"
		}
		arrays[i] = fmt.Sprintf("$%d::%s[]", i+1, kind)
	}
	return "SELECT * FROM unnest(" + strings.Join(arrays, ", ") + ")"
}

// columns transposes rows into one slice for each column.
func columns(rows [][]any) []any {
	arrays := make([]any, len(rows[0]))
	for i, sample := range rows[0] {
		if _, isText := sample.(string); isText {
			arrays[i] = column[string](rows, i)
		} else {
			arrays[i] = column[int64](rows, i)
		}
	}
	return arrays
}

func column[T any](rows [][]any, at int) []T {
	values := make([]T, len(rows))
	for i, row := range rows {
		values[i] = row[at].(T)
	}
	return values
}
