package postgres

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"graphconductor/conductor/internal/backend"
)

// bulkRows bounds one statement's arrays, since a protocol message cannot pass 1 GB.
const bulkRows = 500

var listExpression = regexp.MustCompile(`\b(TEXTS|NUMBERS|PAIRS)(\(\$\d+\))`)

func (db *DB) text(key any, build func() string) string {
	text, ok := db.texts.Load(key)
	if !ok {
		text, _ = db.texts.LoadOrStore(key, build())
	}
	return text.(string)
}

// queue adds a statement to a batch. What its Each returns is kept apart from the database's errors.
func (db *DB) queue(batch *pgx.Batch, statement backend.Statement) {
	if table := statement.Table; table != nil {
		for rows := range slices.Chunk(statement.Rows, bulkRows) {
			batch.Queue(db.text(table, func() string { return table.Insert(unnest(rows[0])) }), columns(rows)...)
		}
		return
	}
	// The migrations define these functions.
	queued := batch.Queue(db.text(statement.SQL, func() string {
		return listExpression.ReplaceAllString(statement.SQL, "conductor_$1$2 AS l")
	}), statement.Args...)
	if statement.Each != nil {
		queued.Query(func(rows pgx.Rows) error {
			for rows.Next() {
				if err := statement.Each(rows); err != nil {
					return callerError{err}
				}
			}
			return rows.Err()
		})
	}
}

type callerError struct{ error }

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
