package sqlite

import "graphconductor/conductor/internal/backend"

// TextSearch implements backend.Backend with FTS5. FTS5 yields matches in rowid order, so Match can stop at its limit.
func (db *DB) TextSearch() backend.TextSearch {
	return backend.TextSearch{
		And: " AND ", Or: " OR ",
		// All the rows go in one statement, because FTS5 may write a new segment for each statement.
		Insert: "INSERT INTO search_terms (rowid, terms) SELECT CAST(l.key AS INTEGER), l.value FROM PAIRS($1)",
		Delete: "DELETE FROM search_terms WHERE rowid IN (SELECT l.value FROM NUMBERS($1))",
		Purge:  "DELETE FROM search_terms WHERE rowid IN (SELECT doc FROM search_nodes WHERE workspace = $1)",
		Match: "SELECT rowid FROM search_terms WHERE search_terms MATCH $1 AND rowid >= $2 AND rowid <= $3 " +
			"ORDER BY rowid LIMIT $4",
	}
}

// dropDeletedTerms merges FTS5's segments. Until that happens, deleted rows are only marked and stay in the file.
const dropDeletedTerms = "INSERT INTO search_terms (search_terms) VALUES ('optimize')"
