package mcpserver

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/jsonx"
)

const (
	// mostInFlight is where reading pauses until a request ends.
	mostInFlight = 2048
	// drainTime is how long the requests under way get once input ends.
	drainTime = 3 * time.Second
)

// ServeStdio serves one client until its input or ctx ends.
//
// mcp-go's own stdio loop has no size limit, runs at most 100 calls at once although calls may wait,
// cancels calls under way at end of input, and answers cancelled requests.
func (s *Server) ServeStdio(ctx context.Context, who conductor.Identity, in io.Reader, out io.Writer) error {
	c := &connection{server: s, who: who, out: out, slots: make(chan struct{}, mostInFlight), cancels: map[string]context.CancelCauseFunc{}}
	session := newStdioSession()
	requests, cancelRequests := context.WithCancel(s.WithContext(context.WithoutCancel(ctx), session))
	defer cancelRequests()
	if err := s.RegisterSession((&Call{Who: who}).Into(requests), session); err != nil {
		return err
	}
	defer s.UnregisterSession(requests, session.SessionID())
	c.background.Go(func() { c.forward(requests, session.notifications) })

	err := c.serve(ctx, requests, in)
	giveUp := time.AfterFunc(drainTime, cancelRequests)
	defer giveUp.Stop()
	c.calls.Wait()
	cancelRequests()
	c.background.Wait()
	return err
}

type connection struct {
	server *Server
	who    conductor.Identity
	slots  chan struct{}
	// calls are the requests that end by themselves; background ones run until cancelled.
	calls, background sync.WaitGroup

	writing sync.Mutex
	out     io.Writer

	mu      sync.Mutex
	cancels map[string]context.CancelCauseFunc
}

type line struct {
	message  []byte
	tooLarge bool
	err      error
}

func (c *connection) serve(ctx, requests context.Context, in io.Reader) error {
	// A read cannot be interrupted, so it has a goroutine that may outlive this call.
	lines := make(chan line)
	go func() {
		reader := bufio.NewReaderSize(in, 64<<10)
		for next := (line{}); next.err == nil; {
			next.message, next.tooLarge, next.err = readMessage(reader)
			select {
			case lines <- next:
			case <-requests.Done():
				return
			}
		}
	}()
	for {
		select {
		case <-ctx.Done():
			return nil
		case next := <-lines:
			c.dispatch(requests, next)
			if errors.Is(next.err, io.EOF) {
				return nil
			} else if next.err != nil {
				return next.err
			}
		}
	}
}

var errCancelledByClient = errors.New("the client cancelled the request")

func (c *connection) dispatch(ctx context.Context, next line) {
	if len(next.message) == 0 && !next.tooLarge {
		return
	}
	call := NewCall(c.who, next.message)
	id := gjson.GetBytes(call.Message, "id")
	switch {
	case next.tooLarge && (!call.IsTool() || !json.Valid(call.Message)):
		c.send(ErrorResponse(id.Raw, mcp.INVALID_REQUEST, TooLarge()))
	case call.Method == string(mcp.MethodNotificationCancelled):
		c.cancel(gjson.GetBytes(call.Message, "params.requestId").Raw, errCancelledByClient)
	case call.Method == "" && id.Exists() && json.Valid(call.Message) && gjson.GetBytes(call.Message, "error").Exists():
		// This server asks nothing, and answering an error could start a loop.
	case !id.Exists() || call.Method == string(mcp.MethodInitialize):
		// In line, so that the client's name is known to the calls that follow.
		c.send(c.respond(ctx, call, id.Raw))
	default:
		if next.tooLarge {
			call.Refusal = TooLarge()
		}
		c.start(ctx, call, id.Raw)
	}
}

func (c *connection) start(ctx context.Context, call *Call, id string) {
	c.slots <- struct{}{}
	ctx, cancel := context.WithCancelCause(ctx)
	c.mu.Lock()
	_, inUse := c.cancels[id]
	if !inUse {
		c.cancels[id] = cancel
	}
	c.mu.Unlock()
	group := &c.calls
	if call.Method == string(mcp.MethodSubscriptionsListen) {
		group = &c.background
	}
	group.Go(func() {
		defer func() { <-c.slots }()
		defer cancel(nil)
		response := c.respond(ctx, call, id)
		byClient := errors.Is(context.Cause(ctx), errCancelledByClient)
		// The id is free before the reply is out, since the client may then reuse it.
		if !inUse {
			c.cancel(id, nil)
		}
		if !byClient {
			c.send(response)
		}
	})
}

func (c *connection) cancel(id string, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cancel := c.cancels[id]; cancel != nil {
		cancel(cause)
		delete(c.cancels, id)
	}
}

func (c *connection) respond(ctx context.Context, call *Call, id string) (response any) {
	defer func() {
		if cause := recover(); cause != nil {
			c.server.log.Error("a request panicked", "method", call.Method, "cause", cause, "stack", string(debug.Stack()))
			response = ErrorResponse(id, mcp.INTERNAL_ERROR, &conductor.Error{Status: conductor.Internal, Message: "the server failed"})
		}
	}()
	return c.server.HandleMessage(call.Into(ctx), call.Message)
}

func (c *connection) forward(ctx context.Context, notifications <-chan mcp.JSONRPCNotification) {
	for {
		select {
		case notification := <-notifications:
			c.send(notification)
		case <-ctx.Done():
			return
		}
	}
}

func (c *connection) send(message any) {
	if message == nil {
		return
	}
	encoded, err := jsonx.Marshal(message)
	if err == nil {
		c.writing.Lock()
		defer c.writing.Unlock()
		_, err = c.out.Write(append(encoded, '\n'))
	}
	if err != nil {
		c.server.log.Warn("cannot write to the client", "error", err)
	}
}

// ErrorResponse is a JSON-RPC error that carries a refusal as its data. rawID may be anything.
func ErrorResponse(rawID string, code int, refusal *conductor.Error) json.RawMessage {
	if !json.Valid([]byte(rawID)) {
		rawID = "null"
	}
	return json.RawMessage(jsonx.Encode(map[string]any{
		"jsonrpc": mcp.JSONRPC_VERSION, "id": json.RawMessage(rawID),
		"error": map[string]any{"code": code, "message": strings.TrimSpace(refusal.Error() + ". " + refusal.Hint), "data": refusal},
	}))
}
