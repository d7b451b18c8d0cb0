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
	"graphconductor/internal/server/web"
)

// Malformed returns the error response to what is no JSON-RPC message, or nil. mcp-go gives these
// neither a cause nor an id, and leaves some unanswered, so that their sender waits for ever.
// A tool's arguments are not looked at: their faults are tool results, which the model sees.
func (c *Call) Malformed() json.RawMessage {
	const oneObject = "Send one JSON-RPC object for each line or HTTP request."
	refuse := func(code int, message, hint string) json.RawMessage {
		return ErrorResponse(c.ID, code, web.Refusal(conductor.ValidationError, message, hint))
	}
	switch message := bytes.TrimSpace(c.Message); {
	case !json.Valid(message):
		return refuse(mcp.PARSE_ERROR, syntaxProblem(message), oneObject)
	case !utf8.Valid(message):
		return refuse(mcp.PARSE_ERROR, "the message is not valid UTF-8", "Encode it as UTF-8.")
	case message[0] == '[':
		return refuse(mcp.INVALID_REQUEST, "JSON-RPC batches are not served", oneObject+" The command batch_mutation puts many writes in one call.")
	case message[0] != '{':
		return refuse(mcp.INVALID_REQUEST, "the message is not a JSON object", oneObject)
	case c.isResponse():
		return nil
	case c.Method == "":
		return refuse(mcp.INVALID_REQUEST, "the message has no method", "Name one, such as tools/list.")
	case c.ID != "" && !isID(c.ID):
		return refuse(mcp.INVALID_REQUEST, "the id is neither a string nor a number", "Leave it out only for a notification.")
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
	return c.Method == "" && (gjson.GetBytes(c.Message, "result").Exists() || gjson.GetBytes(c.Message, "error").Exists())
}

func isID(raw string) bool {
	kind := gjson.Parse(raw).Type
	return (kind == gjson.String || kind == gjson.Number) && json.Valid([]byte(raw)) && utf8.ValidString(raw)
}

// ErrorResponse is a JSON-RPC error that carries a refusal as its data. rawID may be anything.
func ErrorResponse(rawID string, code int, refusal *conductor.Error) json.RawMessage {
	if !isID(rawID) {
		rawID = "null"
	}
	return json.RawMessage(jsonx.Encode(map[string]any{
		"jsonrpc": mcp.JSONRPC_VERSION, "id": json.RawMessage(rawID),
		"error": map[string]any{"code": code, "message": strings.TrimSpace(refusal.Error() + ". " + refusal.Hint), "data": refusal},
	}))
}
