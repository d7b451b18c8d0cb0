package mcpserver

import (
	"cmp"
	"context"
	"os/user"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
)

// Call is one incoming JSON-RPC message, with what the transport knows about its sender.
type Call struct {
	// Who is the sender. If it has no agent name, the name that the MCP client gives is used.
	Who conductor.Identity
	// Refusal, if set, is sent as the reply to a tool call, and the tool is not run.
	Refusal error

	Method string
	// ID is the request's id as JSON, and empty for a notification.
	ID        string
	Message   []byte
	arguments string
}

// NewCall parses a message, and takes the arguments of a tool call out of it. mcp-go would otherwise parse them
// several times, into float64 and maps, and fail the whole request on a number such as 1e999.
func NewCall(who conductor.Identity, message []byte) *Call {
	call := &Call{Who: who, Message: message, Method: gjson.GetBytes(message, "method").Str}
	if arguments := gjson.GetBytes(message, "params.arguments"); call.IsTool() && arguments.Index > 0 {
		call.arguments = arguments.Raw
		start, end := arguments.Index, arguments.Index+len(arguments.Raw)
		call.Message = slices.Concat(message[:start], []byte("{}"), message[end:])
	}
	call.ID = gjson.GetBytes(call.Message, "id").Raw
	return call
}

// Waits reports whether the call asks to wait for something that another caller does.
func (c *Call) Waits() bool {
	arguments := c.arguments
	if strings.HasPrefix(arguments, `"`) {
		arguments = gjson.Parse(arguments).Str // some hosts send the object as a string
	}
	return gjson.Get(arguments, "wait_seconds").Float() > 0
}

// IsTool reports whether the message calls a tool.
func (c *Call) IsTool() bool { return c.Method == string(mcp.MethodToolsCall) }

type callKey struct{}

// Into returns a context that carries the call. The call's Message must be handled in that context.
func (c *Call) Into(ctx context.Context) context.Context { return context.WithValue(ctx, callKey{}, c) }

// callFrom returns the call that ctx carries. Without one it returns an empty call, whose identity has no rights.
func callFrom(ctx context.Context) *Call {
	if call, ok := ctx.Value(callKey{}).(*Call); ok {
		return call
	}
	return &Call{}
}

// identify returns the caller's identity. A missing agent name defaults to the client's name, then to the OS user.
func identify(ctx context.Context) conductor.Identity {
	who := callFrom(ctx).Who
	if who.Agent == "" {
		who.Agent = cmp.Or(agentName(clientName(ctx)), OSUser())
	}
	return who
}

func clientName(ctx context.Context) string {
	if info := server.RequestProtocolInfoFromContext(ctx); info != nil && info.ClientInfo != nil {
		return info.ClientInfo.Name
	}
	if session, ok := server.ClientSessionFromContext(ctx).(server.SessionWithClientInfo); ok {
		return session.GetClientInfo().Name
	}
	return ""
}

// agentName turns any text into a valid agent name, by shortening it and removing control characters.
func agentName(text string) string {
	const maxBytes = 128
	words := strings.FieldsFunc(text[:min(len(text), maxBytes)], unicode.IsControl)
	return strings.TrimSpace(strings.ToValidUTF8(strings.Join(words, " "), ""))
}

// OSUser returns the name of the operating system user, which is the agent name of a caller that gives none.
var OSUser = sync.OnceValue(func() string {
	if current, err := user.Current(); err == nil {
		return cmp.Or(agentName(current.Username), "local")
	}
	return "local"
})
