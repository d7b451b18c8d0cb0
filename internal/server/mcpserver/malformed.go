package mcpserver

import (
	"bytes"
	"encoding/json"
	"strings"
	"unicode/utf8"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// Malformed returns the error response for a message that is not valid JSON-RPC, or nil for a valid one. mcp-go
// answers such messages without a cause or an id, and some not at all, so that their sender waits for ever.
//
// A tool's arguments are not checked here. Their errors are sent as tool results, which the model sees.
func (c *Call) Malformed() json.RawMessage {
	const oneObject = "Send one JSON-RPC object for each line or HTTP request."
	respond := func(code int, hint, message string) json.RawMessage {
		return ErrorResponse(c.ID, code, conductor.Refuse(conductor.ValidationError, hint, "%s", message))
	}
	switch message := bytes.TrimSpace(c.Message); {
	case !json.Valid(message):
		return respond(mcp.PARSE_ERROR, oneObject, syntaxProblem(message))
	case !utf8.Valid(message):
		return respond(mcp.PARSE_ERROR, "Encode it as UTF-8.", "the message is not valid UTF-8")
	case message[0] == '[':
		return respond(mcp.INVALID_REQUEST, oneObject+" The command batch_mutation puts many writes in one call.",
			"JSON-RPC batches are not served")
	case message[0] != '{':
		return respond(mcp.INVALID_REQUEST, oneObject, "the message is not a JSON object")
	case c.isResponse():
		return nil
	case c.Method == "":
		return respond(mcp.INVALID_REQUEST, "Name one, such as tools/list.", "the message has no method")
	case c.ID != "" && !isID(c.ID):
		return respond(mcp.INVALID_REQUEST, "Leave it out only for a notification.",
			"the id is neither a string nor a number")
	}
	return nil
}

func syntaxProblem(message []byte) string {
	problem := json.Unmarshal(message, new(json.RawMessage)).Error()
	if strings.Contains(problem, "exceeded max depth") {
		return "the message is nested too deeply"
	}
	return "the message is not valid JSON (" + problem + ")"
}

func (c *Call) isResponse() bool {
	return c.Method == "" &&
		(gjson.GetBytes(c.Message, "result").Exists() || gjson.GetBytes(c.Message, "error").Exists())
}

func isID(raw string) bool {
	kind := gjson.Parse(raw).Type
	return (kind == gjson.String || kind == gjson.Number) && json.Valid([]byte(raw)) && utf8.ValidString(raw)
}

// ErrorResponse returns a JSON-RPC error that carries a refusal as its data. If rawID is not a valid id, the
// response's id is null.
func ErrorResponse(rawID string, code int, refusal *conductor.Error) json.RawMessage {
	if !isID(rawID) {
		rawID = "null"
	}
	message := strings.TrimSpace(refusal.Error() + ". " + refusal.Hint)
	return json.RawMessage(jsonx.Encode(map[string]any{
		"jsonrpc": mcp.JSONRPC_VERSION, "id": json.RawMessage(rawID),
		"error": map[string]any{"code": code, "message": message, "data": refusal},
	}))
}
