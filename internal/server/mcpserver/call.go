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

// Call is one message with what its transport knows of it.
type Call struct {
	// Who may lack an agent name; the client's own name is used then.
	Who conductor.Identity
	// Refusal, if set, is the reply to a tool call in place of running it.
	Refusal error

	Method string
	// ID is the request's id as JSON, and empty for a notification.
	ID        string
	Message   []byte
	arguments string
}

// NewCall lifts a tool call's arguments out of the message. mcp-go would otherwise parse them several
// times, into float64 and maps, and fail the whole request on a number such as 1e999.
func NewCall(who conductor.Identity, message []byte) *Call {
	call := &Call{Who: who, Message: message, Method: gjson.GetBytes(message, "method").Str}
	if arguments := gjson.GetBytes(message, "params.arguments"); call.IsTool() && arguments.Index > 0 {
		call.arguments = arguments.Raw
		call.Message = slices.Concat(message[:arguments.Index], []byte("{}"), message[arguments.Index+len(arguments.Raw):])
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

// Into returns the context in which to handle the call's Message.
func (c *Call) Into(ctx context.Context) context.Context { return context.WithValue(ctx, callKey{}, c) }

// callIn gives a context without a call an identity that holds nothing.
func callIn(ctx context.Context) *Call {
	if call, ok := ctx.Value(callKey{}).(*Call); ok {
		return call
	}
	return &Call{}
}

func identify(ctx context.Context) conductor.Identity {
	who := callIn(ctx).Who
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

// agentName makes any text fit to be an agent's name.
func agentName(text string) string {
	const longest = 128
	words := strings.FieldsFunc(text[:min(len(text), longest)], unicode.IsControl)
	return strings.TrimSpace(strings.ToValidUTF8(strings.Join(words, " "), ""))
}

// OSUser is the agent name of a caller who has no other.
var OSUser = sync.OnceValue(func() string {
	if current, err := user.Current(); err == nil {
		return cmp.Or(agentName(current.Username), "local")
	}
	return "local"
})
