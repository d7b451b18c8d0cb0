package mcpserver

import (
	"bufio"
	"context"
	"errors"
	"io"
	"runtime/debug"
	"sync"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/server/web"
)

const (
	// mostInFlight is where reading pauses until a request ends.
	mostInFlight = 2048
	// drainTime is how long waiting calls get once input ends, and all calls once the server is told to stop.
	drainTime = 3 * time.Second
)

// ServeStdio serves one client until its input or ctx ends.
//
// mcp-go's own stdio loop has no size limit, runs at most 100 calls at once although calls may wait,
// cancels calls under way at end of input, and answers cancelled requests.
func (s *Server) ServeStdio(ctx context.Context, who conductor.Identity, in io.Reader, out io.Writer) (err error) {
	c := &connection{server: s, who: who, out: out, slots: make(chan struct{}, mostInFlight), underWay: map[string]request{}}
	session := newStdioSession()
	requests, cancelRequests := context.WithCancel(s.WithContext(context.WithoutCancel(ctx), session))
	defer cancelRequests()
	if err := s.RegisterSession((&Call{Who: who}).Into(requests), session); err != nil {
		return err
	}
	defer s.UnregisterSession(requests, session.SessionID())
	c.background.Go(func() { c.forward(requests, session.notifications) })

	// Neither a read nor a write can be interrupted, so this goroutine may outlive the call.
	inputEnded := make(chan error, 1)
	go func() { inputEnded <- c.read(requests, in) }()
	select {
	case err = <-inputEnded:
	case <-ctx.Done():
	}
	c.drain(ctx, cancelRequests)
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

	mu       sync.Mutex
	underWay map[string]request
	draining bool
}

type request struct {
	*Call
	cancel context.CancelCauseFunc
}

// drain gives piped input all its replies, however slowly they are made or read, until ctx ends.
func (c *connection) drain(ctx context.Context, cancelRequests func()) {
	c.mu.Lock()
	c.draining = true
	c.mu.Unlock()
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		c.calls.Wait()
		cancelRequests()
		c.background.Wait()
	}()
	defer time.AfterFunc(drainTime, c.cancelWaiting).Stop()
	select {
	case <-drained:
		return
	case <-ctx.Done():
	}
	defer time.AfterFunc(drainTime, cancelRequests).Stop()
	select {
	case <-drained:
	case <-time.After(drainTime + time.Second): // the client has stopped reading
	}
}

func (c *connection) cancelWaiting() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, request := range c.underWay {
		if request.Waits() {
			request.cancel(nil)
		}
	}
}

func (c *connection) read(ctx context.Context, in io.Reader) error {
	for reader := bufio.NewReaderSize(in, 64<<10); ctx.Err() == nil; {
		message, tooLarge, err := readMessage(reader)
		if len(message) > 0 || tooLarge {
			c.dispatch(ctx, NewCall(c.who, message), tooLarge)
		}
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

var errCancelledByClient = errors.New("the client cancelled the request")

func (c *connection) dispatch(ctx context.Context, call *Call, tooLarge bool) {
	switch malformed := call.Malformed(); {
	case tooLarge && (!call.IsTool() || malformed != nil):
		c.send(ErrorResponse(call.ID, mcp.INVALID_REQUEST, web.TooLarge()))
	case malformed != nil:
		c.send(malformed)
	case call.isResponse():
		// This server asks nothing, and answering an error could start a loop.
	case call.Method == string(mcp.MethodNotificationCancelled):
		c.cancel(gjson.GetBytes(call.Message, "params.requestId").Raw)
	case call.ID == "" || call.Method == string(mcp.MethodInitialize):
		// In line, so that the client's name is known to the calls that follow.
		c.send(c.respond(ctx, call))
	default:
		if tooLarge {
			call.Refusal = web.TooLarge()
		}
		c.start(ctx, call)
	}
}

func (c *connection) start(ctx context.Context, call *Call) {
	// A listen takes no slot, since it would never give it back.
	group, freeSlot := &c.background, func() {}
	if call.Method != string(mcp.MethodSubscriptionsListen) {
		c.slots <- struct{}{}
		group, freeSlot = &c.calls, func() { <-c.slots }
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.draining {
		freeSlot()
		return
	}
	ctx, cancel := context.WithCancelCause(ctx)
	_, inUse := c.underWay[call.ID]
	if !inUse {
		c.underWay[call.ID] = request{call, cancel}
	}
	group.Go(func() {
		defer freeSlot()
		defer cancel(nil)
		response := c.respond(ctx, call)
		// The id is free before the reply is out, since the client may then reuse it.
		if !inUse {
			c.forget(call)
		}
		if !errors.Is(context.Cause(ctx), errCancelledByClient) {
			c.send(response)
		}
	})
}

func (c *connection) forget(call *Call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.underWay, call.ID)
}

func (c *connection) cancel(id string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if request, ok := c.underWay[id]; ok {
		request.cancel(errCancelledByClient)
	}
}

func (c *connection) respond(ctx context.Context, call *Call) (response any) {
	defer func() {
		if cause := recover(); cause != nil {
			c.server.log.Error("a request panicked", "method", call.Method, "cause", cause, "stack", string(debug.Stack()))
			response = ErrorResponse(call.ID, mcp.INTERNAL_ERROR, &conductor.Error{Status: conductor.Internal, Message: "the server failed"})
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
