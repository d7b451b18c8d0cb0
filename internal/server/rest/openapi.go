package rest

import (
	"encoding/json"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/invopop/jsonschema"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/version"
	"graphconductor/internal/server/calls"
	"graphconductor/internal/server/stream"
)

type object = map[string]any

const overview = "Each route calls the MCP tool that its x-tool names, with the same checks and replies. " +
	"Arguments may come from the body, the query and the path together."

// Document returns the OpenAPI 3.1 description of the routes. The first call builds it from the tools' schemas.
func (a *API) Document() json.RawMessage { return a.document() }

func (a *API) buildDocument() json.RawMessage {
	schemas := object{"Refusal": schemaOf(conductor.Error{}), "Announcement": schemaOf(conductor.Announcement{})}
	paths := map[string]object{stream.Path: {"get": streamOperation()}}
	for _, e := range a.endpoints {
		if paths[e.path] == nil {
			paths[e.path] = object{}
		}
		schemas[e.tool+"_reply"] = e.description().Output
		paths[e.path][strings.ToLower(e.method)] = e.operation()
	}
	if slices.ContainsFunc(a.endpoints, func(e endpoint) bool { return e.description().Toolset == "runs" }) {
		paths[calls.Path] = object{"get": callOperation()}
	}
	return json.RawMessage(jsonx.Encode(object{
		"openapi":  "3.1.0",
		"info":     object{"title": "Graph Conductor", "version": version.Number, "description": overview},
		"paths":    paths,
		"security": []object{{"token": []string{}}},
		"components": object{
			"schemas":         schemas,
			"securitySchemes": object{"token": object{"type": "http", "scheme": "bearer"}},
		},
	}))
}

func schemaOf(value any) *jsonschema.Schema {
	reflector := jsonschema.Reflector{DoNotReference: true, Anonymous: true, AllowAdditionalProperties: true}
	schema := reflector.Reflect(value)
	schema.Version = ""
	return schema
}

func content(schema any) object { return object{"application/json": object{"schema": schema}} }

func response(description, schema string) object {
	return object{"description": description, "content": content(object{"$ref": "#/components/schemas/" + schema})}
}

func refusalResponse() object {
	return response("A refusal: 400, 401, 403, 404, 409, 410, 413, 422, 428, 429, 500 or 503. "+
		"Its status says which, and its hint what to do.", "Refusal")
}

func parameter(in, name string, schema any) object {
	return object{"in": in, "name": name, "required": in == "path", "schema": schema}
}

var pathVariable = regexp.MustCompile(`\{(\w+)\}`)

// operation describes one route. An argument that the path fills is left out of the body and the query.
func (e endpoint) operation() object {
	input := jsonx.ParseObject(string(e.description().RawInputSchema))
	properties := jsonx.ParseObject(input.Get("properties"))
	required := gjson.Parse(input.Get("required")).Array()
	parameters := []object{}
	for _, match := range pathVariable.FindAllStringSubmatch(e.path, -1) {
		argument := pathArguments[match[1]]
		parameters = append(parameters, parameter("path", match[1], object{"type": "string"}))
		properties.Set(argument, "")
		required = slices.DeleteFunc(required, func(name gjson.Result) bool { return name.Str == argument })
	}
	if e.takes(keyArgument) {
		parameters = append(parameters, parameter("header", keyHeader, object{"type": "string"}))
	}
	operation := object{
		"operationId": e.name, "summary": e.description().Title, "description": e.description().Description,
		"tags": []string{e.description().Toolset}, "x-tool": e.tool, "responses": e.responses(),
	}
	inQuery := maps.Collect(properties.All())
	if e.method == http.MethodPost {
		operation["requestBody"] = e.requestBody(input, properties, required)
		maps.DeleteFunc(inQuery, func(name, _ string) bool {
			return !e.takesList || !slices.Contains(batchQueryArguments, name)
		})
	}
	for _, name := range slices.Sorted(maps.Keys(inQuery)) {
		parameters = append(parameters, parameter("query", name, json.RawMessage(inQuery[name])))
	}
	operation["parameters"] = parameters
	return operation
}

// batchQueryArguments are documented as query parameters of a route whose body may be a list of operations, since
// such a body has no place for them. Other arguments work in the query too.
var batchQueryArguments = []string{"workspace", "correlation_id", "claim_id", "dry_run", "note"}

func (e endpoint) responses() object {
	responses := object{"200": response("Done.", e.tool+"_reply"), "default": refusalResponse()}
	if e.takes("queue") && e.description().Toolset == "graph" {
		responses["202"] = response("Queued.", e.tool+"_reply")
	}
	return responses
}

func (e endpoint) requestBody(input, properties *jsonx.Object, required []gjson.Result) object {
	names := make([]string, len(required))
	for i, name := range required {
		names[i] = name.Raw
	}
	input.Set("properties", properties.String())
	input.Set("required", jsonx.Array(names))
	var schema any = json.RawMessage(input.String())
	if e.takesList {
		operations := gjson.Get(properties.Get("payload"), "properties.operations").Raw
		schema = object{"oneOf": []any{schema, json.RawMessage(operations)}}
	}
	return object{"required": len(required) > 0, "content": content(schema)}
}

func streamOperation() object {
	return object{
		"operationId": "streamCommits", "summary": "Follow commits", "tags": []string{"graph"},
		"description": "A WebSocket with one message for each event, in order. Without after_seq it starts now.",
		"parameters": []object{
			parameter("query", "workspace", object{"type": "string"}),
			parameter("query", "after_seq", object{"type": "integer", "minimum": 0}),
		},
		"responses": object{"101": response("Each message.", "Announcement"), "default": refusalResponse()},
	}
}

func callOperation() object {
	return object{
		"operationId": "callOperations", "summary": "Call and serve operations", "tags": []string{"runs"},
		"description": "A WebSocket of JSON frames, each with a type and a requestId: " +
			"call.requested, call.responded, call.completed, call.aborted and call.error. " +
			"Every tool is an operation, and operations.list gives them all with their schemas.",
		"parameters": []object{parameter("query", "workspace", object{"type": "string"})},
		"responses":  object{"101": object{"description": "The socket is open."}, "default": refusalResponse()},
	}
}
