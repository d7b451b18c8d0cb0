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
	// maxInFlight is the number of concurrent requests at which reading pauses until one ends.
	maxInFlight = 2048
	// drainTimeout is how long calls that wait may go on after the input ends, and how long all calls may go on after
	// the server is told to stop.
	drainTimeout = 3 * time.Second
)

// ServeStdio serves one client until its input or ctx ends.
//
// mcp-go's own stdio loop has no size limit, runs at most 100 calls at once although calls may wait,
// cancels calls under way at end of input, and answers cancelled requests.
func (s *Server) ServeStdio(ctx context.Context, who conductor.Identity, in io.Reader, out io.Writer) (err error) {
	c := &connection{
		server: s, who: who, out: out, slots: make(chan struct{}, maxInFlight), inFlight: map[string]request{},
	}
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

// connection is the state of one stdio client.
type connection struct {
	server *Server
	who    conductor.Identity
	slots  chan struct{}
	// calls tracks the requests that end by themselves, and background the work that runs until it is cancelled.
	calls, background sync.WaitGroup

	writing sync.Mutex
	out     io.Writer

	mu       sync.Mutex
	inFlight map[string]request
	draining bool
}

type request struct {
	*Call
	cancel context.CancelCauseFunc
}

// drain waits for the requests in flight, so that piped input gets all its replies however slowly they are made or
// read. It cancels calls that wait after drainTimeout. Once ctx is cancelled, all others get drainTimeout too.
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
	defer time.AfterFunc(drainTimeout, c.cancelWaiting).Stop()
	select {
	case <-drained:
		return
	case <-ctx.Done():
	}
	defer time.AfterFunc(drainTimeout, cancelRequests).Stop()
	select {
	case <-drained:
	case <-time.After(drainTimeout + time.Second): // the client has stopped reading
	}
}

func (c *connection) cancelWaiting() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, request := range c.inFlight {
		if request.Waits() {
			request.cancel(nil)
		}
	}
}

// read dispatches each line of the input until the input ends or ctx is cancelled.
func (c *connection) read(ctx context.Context, in io.Reader) error {
	reader := bufio.NewReaderSize(in, 64<<10)
	for ctx.Err() == nil {
		message, tooLarge, err := readMessage(reader)
		if len(message) > 0 || tooLarge {
			c.dispatch(ctx, NewCall(c.who, message), tooLarge)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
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
		// This server sends no requests, and answering an error could start a loop.
	case call.Method == string(mcp.MethodNotificationCancelled):
		c.cancel(gjson.GetBytes(call.Message, "params.requestId").Raw)
	case call.ID == "" || call.Method == string(mcp.MethodInitialize):
		// These are handled before the next line is read, so that the client's name is known to the calls that follow.
		c.send(c.respond(ctx, call))
	default:
		if tooLarge {
			call.Refusal = web.TooLarge()
		}
		c.start(ctx, call)
	}
}

// start handles a request in its own goroutine. It blocks while maxInFlight requests are running.
func (c *connection) start(ctx context.Context, call *Call) {
	// A subscriptions/listen takes no slot, since it would never give it back.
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
	_, inUse := c.inFlight[call.ID]
	if !inUse {
		c.inFlight[call.ID] = request{call, cancel}
	}
	group.Go(func() {
		defer freeSlot()
		defer cancel(nil)
		response := c.respond(ctx, call)
		// Free the id before the reply is sent, since the client may then reuse it.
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
	delete(c.inFlight, call.ID)
}

func (c *connection) cancel(id string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if request, ok := c.inFlight[id]; ok {
		request.cancel(errCancelledByClient)
	}
}

func (c *connection) respond(ctx context.Context, call *Call) (response any) {
	defer func() {
		if cause := recover(); cause != nil {
			c.server.log.Error("a request panicked",
				"method", call.Method, "cause", cause, "stack", string(debug.Stack()))
			failure := &conductor.Error{Status: conductor.Internal, Message: "the server failed"}
			response = ErrorResponse(call.ID, mcp.INTERNAL_ERROR, failure)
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
