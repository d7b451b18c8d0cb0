package tools

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"

	"github.com/invopop/jsonschema"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/memory"
)

// problemsShown keeps the refusal of a long, wrong list short.
const problemsShown = 100

// defineMemory defines a tool that reads its arguments and replies as the memory server does.
func defineMemory[In, Out any](s spec, call func(*conductor.Session, context.Context, In) (*Out, error)) tool {
	t := define(s, call)
	t.definition.RawInputSchema, t.definition.RawOutputSchema = openSchema(reflect.TypeFor[In]()), openSchema(reflect.TypeFor[Out]())
	t.dialect = memoryDialect{s.name}
	return t
}

func openSchema(t reflect.Type) json.RawMessage {
	reflector := jsonschema.Reflector{DoNotReference: true, Anonymous: true, AllowAdditionalProperties: true}
	schema := reflector.ReflectFromType(t)
	schema.Version = ""
	return json.RawMessage(jsonx.Encode(schema))
}

// memoryDialect has no status, takes empty values as they are, and ignores unknown arguments.
type memoryDialect struct{ tool string }

func (memoryDialect) reply(output any) Reply {
	reply := Reply{Status: conductor.Success, JSON: json.RawMessage(jsonx.Encode(output))}
	if part, ok := output.(interface{ text() string }); ok {
		reply.text = part.text()
	} else {
		reply.text = memory.Text(reply.JSON)
	}
	return reply
}

// refusal has no structured content, which clients would check against the output schema.
func (memoryDialect) refusal(err error) Reply {
	refusal := *Refusal(err).refusal
	if refusal.Hint == "" { // the memory server's own words, whose advice is in the message
		refusal.Hint, refusal.Details = "Nothing was written. search_nodes shows what is there.", map[string]any{}
	}
	return Reply{Status: refusal.Status, text: memory.Explain(err), refusal: &refusal}
}

func (d memoryDialect) decode(raw string, input any, scope *scope) error {
	if raw = strings.TrimSpace(raw); isBlank(raw) {
		raw = "{}"
	}
	if !json.Valid([]byte(raw)) {
		return invalid("arguments", "Send one JSON object.", "is not valid JSON")
	}
	raw = unwrap(raw)
	var found problems
	found.fill("", raw, reflect.ValueOf(input).Elem())
	// Ignoring a workspace would write to the wrong one.
	if len(found) == 0 {
		if workspace := jsonx.ParseObject(raw).Get("workspace"); !isBlank(workspace) {
			found.fill("workspace", workspace, reflect.ValueOf(&scope.Workspace).Elem())
		}
	}
	if len(found) == 0 {
		return nil
	}
	return &conductor.Error{Status: conductor.ValidationError,
		Message: "MCP error -32602: Input validation error: Invalid arguments for tool " + d.tool + ": " + strings.Join(found, "\n")}
}

// problems are the values of the wrong kind in some arguments.
type problems []string

// fill decodes raw, which is "" if absent, into a struct, slice or string.
func (p *problems) fill(path, raw string, into reflect.Value) {
	wanted := map[reflect.Kind]string{reflect.Struct: "object", reflect.Slice: "array", reflect.String: "string"}[into.Kind()]
	if wanted == "array" && jsonx.IsArray(unwrap(raw)) {
		raw = unwrap(raw)
	}
	switch got := jsonKind(raw); {
	case len(*p) == problemsShown:
	case got != wanted:
		*p = append(*p, strings.TrimSuffix(fmt.Sprintf("Invalid input: expected %s, received %s at %s", wanted, got, path), " at "))
	case wanted == "object":
		members := jsonx.ParseObject(raw)
		for _, f := range fieldsOf(into.Type()) {
			p.fill(strings.TrimPrefix(path+"."+f.name, "."), members.Get(f.name), into.FieldByIndex(f.index))
		}
	case wanted == "array":
		into.Set(reflect.MakeSlice(into.Type(), 0, 0))
		for element := range jsonx.Elements(raw) {
			at := into.Len()
			if len(*p) == problemsShown {
				break
			}
			into.Grow(1)
			into.SetLen(at + 1)
			p.fill(fmt.Sprintf("%s[%d]", path, at), element, into.Index(at))
		}
	default:
		_ = json.Unmarshal([]byte(raw), into.Addr().Interface()) // a valid string always decodes
	}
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
