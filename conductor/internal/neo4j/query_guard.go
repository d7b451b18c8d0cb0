package neo4j

import (
	"context"
	"regexp"
	"slices"
	"strings"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
)

// A read transaction prevents writes, but not LOAD CSV, administration commands or plug-ins, which can reach
// files and other hosts. So a caller's query must pass two checks, one of its tokens and one of its plan.
// Checking the plan alone is not enough, because it shows some subqueries only as text.

var (
	// readProcedures lists, in lower case, the procedures that are known to do nothing but read this database.
	readProcedures = []string{
		"db.labels", "db.relationshiptypes", "db.propertykeys", "db.info", "db.ping",
		"db.schema.visualization", "db.schema.nodetypeproperties", "db.schema.reltypeproperties",
		"db.index.fulltext.querynodes", "db.index.fulltext.queryrelationships",
		"db.index.vector.querynodes", "db.index.vector.queryrelationships",
	}
	// builtinFunction matches the names of Cypher's built-in functions that have a namespace.
	builtinFunction = regexp.MustCompile(
		`^(date|datetime|localdatetime|localtime|time|duration|point|vector\.similarity)\.\w+$`)
	// tokenPattern matches a comment, a string, a quoted name, a word or a punctuation mark.
	tokenPattern = regexp.MustCompile(`(?s)//[^\r\n]*|/\*.*?\*/|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|` +
		"(?:`[^`]*`)+" + `|[\pL\pN_]+|[!-~]`)
)

func refuseNonRead(reason string) error {
	return model.Invalid("query", "Read with MATCH and RETURN, and write with submit_command.",
		"only reading the graph is allowed, and %s", reason)
}

// checkTokens refuses a query whose text has LOAD CSV, a Unicode escape, or a call of a namespaced function
// or procedure that is not known to be safe.
func checkTokens(query string) error {
	if strings.Contains(strings.ToLower(query), `\u`) {
		// Cypher decodes these escapes before it parses the query, so they could spell any keyword.
		return model.Invalid("query", "Write the character itself, or send the text in parameters.",
			`must not hold a \u escape`)
	}
	tokens := slices.DeleteFunc(tokenPattern.FindAllString(query, -1), func(token string) bool {
		return strings.HasPrefix(token, "//") || strings.HasPrefix(token, "/*")
	})
	for i := 1; i < len(tokens); i++ {
		if strings.EqualFold(tokens[i], "CSV") && strings.HasSuffix(strings.ToUpper(tokens[i-1]), "LOAD") {
			return refuseNonRead("LOAD CSV reads files and other hosts")
		}
		if tokens[i] != "(" {
			continue
		}
		name := calledName(tokens[:i])
		if name != "" && !builtinFunction.MatchString(name) && !slices.Contains(readProcedures, name) {
			return refuseNonRead(model.Quoted(name) + " is not known to do only that")
		}
	}
	return nil
}

// calledName returns, in lower case, the dotted name that the tokens end with, or "" if there is none.
func calledName(tokens []string) string {
	first := len(tokens) - 1
	for first >= 2 && tokens[first-1] == "." && tokens[first-2] != "." && tokens[first] != "." {
		first -= 2
	}
	name := strings.ToLower(strings.ReplaceAll(strings.Join(tokens[first:], ""), "`", ""))
	if !strings.Contains(strings.Trim(name, "."), ".") || strings.ContainsAny(tokens[len(tokens)-1][:1], `'"`) {
		return ""
	}
	return name
}

// checkPlan refuses a query whose plan writes, loads files, administers Neo4j or calls an unknown procedure.
func (t tx) checkPlan(ctx context.Context, query string, args params) error {
	kind, operators, err := t.explain(ctx, query, args)
	if err != nil {
		return err
	}
	if kind != bolt.StatementTypeReadOnly {
		return refuseNonRead("this query writes or administers")
	}
	for _, step := range operators {
		procedure, _, _ := strings.Cut(step.details, "(")
		if step.name == "ProcedureCall" && !slices.Contains(readProcedures, strings.ToLower(procedure)) {
			return refuseNonRead(model.Quoted(procedure) + " is not known to do only that")
		}
		for _, forbidden := range []string{"LoadCSV", "Show", "Terminate", "Administration"} {
			if strings.HasPrefix(step.name, forbidden) {
				return refuseNonRead("this query has the step " + step.name)
			}
		}
	}
	return nil
}
