package backend

// TextSearch holds one database's SQL for the table search_terms. That table maps each doc, an integer that identifies
// a node, to its terms, which consist of ASCII letters and digits.
type TextSearch struct {
	// And and Or are the operators that join terms and parenthesised expressions.
	And, Or string
	// Insert adds docs. $1 is a JSON object that maps each doc to its terms, separated by spaces.
	Insert string
	// Delete removes the docs in the JSON array $1. Purge removes all the docs of the workspace $1.
	Delete, Purge string
	// Match selects the lowest $4 docs from $2 to $3 that match the expression $1, in ascending order. Its cost must
	// not grow with the total number of matches.
	Match string
}
