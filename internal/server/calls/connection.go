// Package calls serves the call protocol: tools, subscriptions and remote workers on one WebSocket.
package calls

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/server/service"
	"graphconductor/internal/server/web"
	"graphconductor/tools"
)

// Path is where the protocol is served.
const Path = "/api/call"

const (
	mostOpenRequests = 256
	// farewell bounds the writes that a closed connection still owes.
	farewell = 5 * time.Second
)

// Route serves the protocol. The service must have runs.
func Route(served *service.Service, log *slog.Logger) web.Route {
	byName := map[string]tools.Description{}
	for _, tool := range served.Catalog.Describe() {
		for _, name := range []string{tool.Name, tool.Toolset + "." + tool.Name, tool.Toolset + "/" + tool.Name} {
			byName[name] = tool
		}
	}
	return web.Route{Method: http.MethodGet, Path: Path, Handle: func(w http.ResponseWriter, r *http.Request, caller web.Caller) {
		session, err := served.Engine.Session(caller.Identity, r.URL.Query().Get("workspace"))
		if err = cmp.Or(web.CheckQuery(r, "workspace"), err); err != nil {
			web.Refuse(w, err)
			return
		}
		caller.Workspaces = []string{session.Workspace()}
		stopping := caller.Stopping
		caller.Stopping = nil // drain ends the connection, once its calls have
		web.ServeSocket(w, r, caller, func(ctx context.Context, socket *web.Socket) error {
			c := &connection{
				Service: served, tools: byName, log: log, caller: caller, session: session, socket: socket,
				worker: served.Runs.Worker(session), open: map[string]*request{}, assigned: map[string]bool{}, settled: make(chan struct{}, 1),
			}
			return c.serve(ctx, stopping)
		})
	}}
}

// connection is one socket, bound to one identity and workspace.
type connection struct {
	*service.Service
	tools   map[string]tools.Description
	log     *slog.Logger
	caller  web.Caller
	session *conductor.Session
	socket  *web.Socket

	// ctx ends with the connection, and end gives the reason.
	ctx  context.Context
	end  context.CancelCauseFunc
	busy sync.WaitGroup

	worker      *runs.Worker
	startWorker sync.Once
	mayBeWorker atomic.Bool

	mu sync.Mutex
	// open are the peer's requests, and assigned the calls that it has been sent.
	open     map[string]*request
	assigned map[string]bool
	past     pastRequests
	// unanswered counts the peer's calls, but not its subscriptions, until their last frame is sent.
	unanswered       int
	draining, closed bool
	// settled is nudged when a call ends, in either direction.
	settled chan struct{}
}

// request is one call of the peer's.
type request struct {
	frame
	ctx    context.Context
	cancel context.CancelCauseFunc
	parent *request
	// run is the run that it stands for. A remote call has its own, and any other its parent's, if that has one.
	// It may be read once placed is closed.
	run    string
	placed chan struct{}
	place  func()
}

var (
	errAbortedByPeer = errors.New("aborted by its caller")
	errDeadline      = &callError{code: timeout, message: "its deadline passed; a write may still have been applied"}
)

func (c *connection) serve(ctx context.Context, stopping <-chan struct{}) error {
	c.ctx, c.end = context.WithCancelCause(ctx)
	c.busy.Go(func() { c.drain(stopping) })
	<-c.socket.Listen(c.ctx, c.receive).Done()
	c.end(nil)
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.busy.Wait()
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
	defer cancel()
	if c.mayBeWorker.Load() {
		_ = c.worker.Close(last) // its lease does the same
	}
	return context.Cause(c.ctx)
}

func (c *connection) send(f frame) error {
	err := c.socket.Send(c.ctx, f)
	if err != nil {
		c.end(err)
	}
	return err
}

func (c *connection) refuse(requestID string, err error) { _ = c.send(errorFrame(requestID, err)) }

func (c *connection) receive(message []byte) {
	if c.caller.Revoked() {
		return // which has ended the connection's context
	}
	f, err := parseFrame(message)
	switch {
	case err != nil:
		if f.Type != requested { // if it was meant as an answer, no other will come
			c.answer(frame{Type: failed, RequestID: f.RequestID, Code: executionError, Message: "the worker's answer was refused: " + err.Error()})
		}
		err = invalid("%v", err)
	case f.Type == requested:
		err = c.accept(f)
	case f.Type == aborted && c.abort(f.RequestID):
	case f.Type == responded || f.Type == failed || f.Type == aborted || f.Type == completed:
		c.answer(f)
	default:
		err = invalid("type must be %s, %s, %s, %s or %s", requested, responded, completed, aborted, failed)
	}
	if err != nil {
		c.refuse(f.RequestID, err)
	}
}

func (c *connection) accept(f frame) error {
	if err := c.caller.Throttle(); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.closed:
		return nil
	case c.open[f.RequestID] != nil || c.assigned[f.RequestID]:
		return invalid("requestId is in use by a call that is still open, and which goes on")
	case c.draining && len(c.assigned) == 0: // a worker may need more calls to finish those that it serves
		return web.Refusal(conductor.Unavailable, "the server is stopping, so nothing was done", "Connect again and resend it.")
	case len(c.open) >= mostOpenRequests:
		return web.Refusal(conductor.LimitExceeded, fmt.Sprintf("the connection is past the limit of %d open calls", mostOpenRequests), "Wait for answers, or open another.")
	}
	r := &request{frame: f, parent: c.parentOf(f), placed: make(chan struct{})}
	r.place = sync.OnceFunc(func() { close(r.placed) })
	r.ctx, r.cancel = context.WithCancelCause(c.ctx)
	c.open[f.RequestID] = r
	answered := c.owe(r)
	c.busy.Go(func() {
		defer answered()
		c.run(r)
	})
	return nil
}

// abort stops one of the peer's requests with all that it started here, and reports whether it was open.
func (c *connection) abort(requestID string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.abortChildren(requestID)
	r := c.open[requestID]
	if r != nil {
		r.cancel(errAbortedByPeer)
	}
	return r != nil
}

// abortChildren needs c.mu.
func (c *connection) abortChildren(parentID string) {
	for id, r := range c.open {
		if r.ParentRequestID == parentID && r.ctx.Err() == nil {
			r.cancel(&callError{code: wasAborted, message: "its parent was aborted"})
			c.abortChildren(id)
		}
	}
}

// run ends a request with exactly one last frame, by when its id is free again.
func (c *connection) run(r *request) {
	defer r.cancel(nil)
	if left := time.Until(time.UnixMilli(int64(r.Deadline))); left > 0 {
		defer time.AfterFunc(left, func() { r.cancel(errDeadline) }).Stop()
	} else if r.Deadline != 0 {
		r.cancel(&callError{code: timeout, message: "its deadline had passed when it arrived, so nothing was done"})
	}
	last, err := c.perform(r)
	r.place()
	switch cause := context.Cause(r.ctx); {
	case err == nil:
	case errors.Is(cause, errAbortedByPeer):
		last = frame{Type: aborted, RequestID: r.RequestID}
	case cause != nil:
		last = errorFrame(r.RequestID, cause)
	default:
		last = errorFrame(r.RequestID, err)
	}
	c.mu.Lock()
	delete(c.open, r.RequestID)
	c.past.add(r.RequestID, r.run)
	c.mu.Unlock()
	_ = c.send(last)
}

func (c *connection) perform(r *request) (last frame, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			c.log.Error("an operation panicked", "operation", r.OperationID, "cause", cause, "stack", string(debug.Stack()))
			err = errors.New("panic")
		}
	}()
	if err := cmp.Or(c.joinParent(r), r.ctx.Err()); err != nil {
		return last, err
	}
	if own := builtIn(r.OperationID); own != nil {
		r.place()
		return own.perform(c, r)
	}
	if tool, isTool := c.tools[r.OperationID]; isTool {
		r.place()
		return c.callTool(r, tool)
	}
	return c.callRemote(r)
}

func (r *request) response(source string, data any) frame {
	meta := map[string]any{"source": source, "operationId": r.OperationID, "timestamp": time.Now().UnixMilli()}
	if r.run != "" {
		meta["correlationId"] = r.run
	}
	return frame{Type: responded, RequestID: r.RequestID, Output: &output{Data: jsonx.Value(jsonx.Encode(data)), Meta: jsonx.Value(jsonx.Encode(meta))}}
}
