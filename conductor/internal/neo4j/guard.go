package neo4j

import (
	"context"
	"regexp"
	"slices"
	"strings"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
)

// A read transaction stops writes, but not LOAD CSV, administration or a plug-in, which can reach
// files and other hosts. So a query must pass two checks: of its words, and of its plan. The plan
// alone would not do, since it shows some subqueries only as text.

var (
	// readProcedures only read this database. Names are in lower case.
	readProcedures = []string{
		"db.labels", "db.relationshiptypes", "db.propertykeys", "db.info", "db.ping",
		"db.schema.visualization", "db.schema.nodetypeproperties", "db.schema.reltypeproperties",
		"db.index.fulltext.querynodes", "db.index.fulltext.queryrelationships", "db.index.vector.querynodes", "db.index.vector.queryrelationships",
	}
	// ownFunction matches those of Cypher's own functions that have a namespace.
	ownFunction = regexp.MustCompile(`^(date|datetime|localdatetime|localtime|time|duration|point|vector\.similarity)\.\w+$`)
	// token matches a comment, a string, a quoted name, a word or a sign.
	token = regexp.MustCompile(`(?s)//[^\r\n]*|/\*.*?\*/|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|` + "(?:`[^`]*`)+" + `|[\pL\pN_]+|[!-~]`)
)

func notARead(what string) error {
	return model.Invalid("query", "Read with MATCH and RETURN, and write with submit_command.", "only reading the graph is allowed, and %s", what)
}

func checkWords(query string) error {
	if strings.Contains(strings.ToLower(query), `\u`) {
		// Cypher decodes these before it reads the query, so they could spell any word.
		return model.Invalid("query", "Write the character itself, or send the text in parameters.", `must not hold a \u escape`)
	}
	words := slices.DeleteFunc(token.FindAllString(query, -1), func(word string) bool {
		return strings.HasPrefix(word, "//") || strings.HasPrefix(word, "/*")
	})
	for i := 1; i < len(words); i++ {
		if strings.EqualFold(words[i], "CSV") && strings.HasSuffix(strings.ToUpper(words[i-1]), "LOAD") {
			return notARead("LOAD CSV reads files and other hosts")
		}
		if words[i] != "(" {
			continue
		}
		if name := calledName(words[:i]); name != "" && !ownFunction.MatchString(name) && !slices.Contains(readProcedures, name) {
			return notARead(model.Quoted(name) + " is not known to do only that")
		}
	}
	return nil
}

// calledName returns the dotted name that the words end with, in lower case, or "".
func calledName(words []string) string {
	first := len(words) - 1
	for first >= 2 && words[first-1] == "." && words[first-2] != "." && words[first] != "." {
		first -= 2
	}
	name := strings.ToLower(strings.ReplaceAll(strings.Join(words[first:], ""), "`", ""))
	if !strings.Contains(strings.Trim(name, "."), ".") || strings.ContainsAny(words[len(words)-1][:1], `'"`) {
		return ""
	}
	return name
}

func (t tx) checkPlan(ctx context.Context, query string, given params) error {
	kind, operators, err := t.explain(ctx, query, given)
	if err != nil {
		return err
	}
	if kind != bolt.StatementTypeReadOnly {
		return notARead("this query writes or administers")
	}
	for _, step := range operators {
		procedure, _, _ := strings.Cut(step.details, "(")
		if step.name == "ProcedureCall" && !slices.Contains(readProcedures, strings.ToLower(procedure)) {
			return notARead(model.Quoted(procedure) + " is not known to do only that")
		}
		for _, forbidden := range []string{"LoadCSV", "Show", "Terminate", "Administration"} {
			if strings.HasPrefix(step.name, forbidden) {
				return notARead("this query has the step " + step.name)
			}
		}
	}
	return nil
}
