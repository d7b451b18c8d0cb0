package postgres

import "graphconductor/conductor/internal/backend"

// TextSearch implements backend.Backend with tsvector and GIN. The migrations define the functions.
func (db *DB) TextSearch() backend.TextSearch {
	return backend.TextSearch{
		And: " & ", Or: " | ",
		Insert: "INSERT INTO search_terms (doc, terms) SELECT key::bigint, concat_ws(' ', value, " +
			"conductor_span(key::bigint, 10), conductor_span(key::bigint, 14), conductor_span(key::bigint, 18)" +
			")::tsvector FROM json_each_text($1::text::json)",
		Delete: "DELETE FROM search_terms WHERE doc IN (SELECT l.value FROM NUMBERS($1))",
		Purge:  "DELETE FROM search_terms WHERE doc IN (SELECT doc FROM search_nodes WHERE workspace = $1)",
		Match:  "SELECT conductor_match($1, $2, $3, $4)",
	}
}
