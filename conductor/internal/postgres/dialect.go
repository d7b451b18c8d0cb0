package postgres

import (
	"fmt"
	"iter"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"

	"graphconductor/conductor/internal/backend"
)

// bulkBytes bounds one statement's arrays. A session that takes seconds to send one passes for frozen.
const bulkBytes = 256 << 10

var (
	listExpression = regexp.MustCompile(`\b(TEXTS|NUMBERS|PAIRS)(\(\$\d+\))`)
	// indexTest is a condition of a partial index. If the last ANALYZE saw no edge, say, the planner would
	// take the index of edges for empty, and read all of it for each id.
	indexTest = regexp.MustCompile(`\b(\w+\.)?(kind = '\w+'|state = 'queued'|deleted = 0\b|(natural_key|unlinked_\w+) <> '')`)
)

// translate spells a query with the functions and index conditions that the migrations define.
func translate(sql string) string {
	return indexTest.ReplaceAllString(listExpression.ReplaceAllString(sql, "conductor_$1$2 AS l"), "($0)::int <> 0")
}

func (db *DB) text(key any, build func() string) string {
	text, ok := db.texts.Load(key)
	if !ok {
		text, _ = db.texts.LoadOrStore(key, build())
	}
	return text.(string)
}

// pieces cuts bulk inserts into statements of about bulkBytes, and gives the size of each one's rows.
func pieces(statements []backend.Statement) iter.Seq2[backend.Statement, int] {
	return func(yield func(backend.Statement, int) bool) {
		for _, statement := range statements {
			if statement.Table == nil && !yield(statement, 0) {
				return
			}
			for rows := statement.Rows; len(rows) > 0; {
				count, size := 0, 0
				for ; count < len(rows) && size < bulkBytes; count++ {
					size += rowBytes(rows[count])
				}
				if statement.Rows, rows = rows[:count], rows[count:]; !yield(statement, size) {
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

// queue adds a statement to a batch. What its Each returns is kept apart from the database's errors.
func (db *DB) queue(batch *pgx.Batch, statement backend.Statement) {
	if table := statement.Table; table != nil {
		batch.Queue(db.text(table, func() string { return table.Insert(unnest(statement.Rows[0])) }), columns(statement.Rows)...)
		return
	}
	queued := batch.Queue(db.text(statement.SQL, func() string { return translate(statement.SQL) }), statement.Args...)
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
