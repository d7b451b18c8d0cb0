package backend

// TextSearch is a database's SQL for the table search_terms, which maps docs (integers) to terms
// (ASCII letters and digits).
type TextSearch struct {
	// And and Or join terms and bracketed expressions.
	And, Or string
	// Insert adds the docs of $1, a JSON object from doc to terms with spaces between them.
	Insert string
	// Delete removes the docs of the JSON array $1, and Purge those of the workspace $1.
	Delete, Purge string
	// Match selects the first $4 docs from $2 to $3 that match the expression $1, in order. Its cost
	// must not follow the number of matches.
	Match string
}
