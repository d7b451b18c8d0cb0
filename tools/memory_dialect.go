package tools

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/memory"
)

// memoryPolicy checks arguments as @modelcontextprotocol/server-memory does, and reports problems in its words.
var memoryPolicy = policy{
	maxProblems:   100, // keeps the refusal of a long list of bad values short
	maxItems:      math.MaxInt,
	ignoreUnknown: true,
	keepEmpty:     true,
	unquote:       unquoteToValidUTF8,
	mismatch:      memoryMismatch,
}

// defineMemory builds a tool of the memory dialect.
func defineMemory[In, Out any](s spec, call handler[In, Out]) tool {
	t := define(s, call)
	t.dialect = memoryDialect{s.name}
	t.inputSchema = memorySchemas.lazy(reflect.TypeFor[In]())
	t.outputSchema = memorySchemas.lazy(reflect.TypeFor[Out]())
	t.fullOutputSchema = t.outputSchema
	return t
}

// memoryDialect reads arguments and replies as the memory server does, so its replies have no status.
type memoryDialect struct{ tool string }

func (m memoryDialect) decode(arguments string, input any, scope *scope) error {
	arguments = orEmptyObject(arguments)
	if !json.Valid([]byte(arguments)) {
		return conductor.Invalid("arguments", "Send one JSON object.", "is not valid JSON")
	}
	arguments = unwrap(arguments)
	d := decoder{policy: memoryPolicy}
	d.decodeStructs("", arguments, reflect.ValueOf(input).Elem())
	// The memory server has no workspace argument, but ignoring it would write to the wrong workspace.
	if len(d.problems) == 0 {
		if workspace := jsonx.ParseObject(arguments).Get("workspace"); !isBlank(workspace) {
			d.decodeString("workspace", workspace, reflect.ValueOf(&scope.Workspace).Elem())
		}
	}
	if len(d.problems) == 0 {
		return nil
	}
	lines := make([]string, len(d.problems))
	for i, problem := range d.problems {
		lines[i] = problem.Message
	}
	const format = "MCP error -32602: Input validation error: Invalid arguments for tool %s: %s"
	return conductor.Refuse(conductor.ValidationError, "", format, m.tool, strings.Join(lines, "\n"))
}

func (memoryDialect) reply(output any) Reply {
	reply := Reply{Status: conductor.Success, JSON: json.RawMessage(jsonx.Encode(output))}
	if custom, ok := output.(interface{ text() string }); ok {
		reply.text = custom.text()
	} else {
		reply.text = memory.Text(reply.JSON)
	}
	return reply
}

// refusal returns a reply without JSON, because clients would check that against the output schema.
func (memoryDialect) refusal(err error) Reply {
	refusal := *conductor.RefusalOf(err)
	// An error in the memory server's words has no hint, but REST and the call protocol always send one.
	if refusal.Hint == "" {
		refusal.Hint, refusal.Details = "Nothing was written. search_nodes shows what is there.", map[string]any{}
	}
	return Reply{Status: refusal.Status, text: memory.Explain(err), refusal: &refusal}
}

// unquoteToValidUTF8 replaces invalid UTF-8 with U+FFFD, since this dialect does not refuse it.
func unquoteToValidUTF8(raw string) string {
	var text string
	_ = json.Unmarshal([]byte(raw), &text) // a valid JSON string always decodes
	return text
}

// jsonKinds names the JSON type of each kind that the inputs of the memory tools use.
var jsonKinds = map[reflect.Kind]string{reflect.Struct: "object", reflect.Slice: "array", reflect.String: "string"}

func memoryMismatch(path, raw string, wanted reflect.Type) *conductor.Error {
	message := fmt.Sprintf("Invalid input: expected %s, received %s", jsonKinds[wanted.Kind()], jsonKind(raw))
	if path != "" {
		message += " at " + path
	}
	return conductor.Refuse(conductor.ValidationError, "", "%s", message)
}

func jsonKind(raw string) string {
	switch {
	case raw == "":
		return "undefined"
	case raw == "null":
		return "null"
	case jsonx.IsObject(raw):
		return "object"
	case jsonx.IsArray(raw):
		return "array"
	case jsonx.IsString(raw):
		return "string"
	case jsonx.IsNumber(raw):
		return "number"
	}
	return "boolean"
}
