// Package calls serves the call protocol. On one WebSocket, a peer can call tools, subscribe to events and runs, and
// serve operations as a remote worker.
package calls

import (
	"context"
	"errors"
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
)

// Path is where the protocol is served.
const Path = "/api/call"

const (
	maxOpenRequests = 256
	// cleanupTimeout limits the store writes that clean up after a closed connection or an abandoned call.
	cleanupTimeout = 5 * time.Second
)

// Route serves the protocol. The service must have runs.
func Route(served *service.Service, log *slog.Logger) web.Route {
	toolNames := map[string]string{}
	for toolset, name := range served.Catalog.Names() {
		for _, id := range []string{name, toolset + "." + name, toolset + "/" + name} {
			toolNames[id] = name
		}
	}
	handle := func(w http.ResponseWriter, r *http.Request, caller web.Caller) {
		if err := web.CheckQuery(r, "workspace"); err != nil {
			web.WriteRefusal(w, err)
			return
		}
		session, err := served.Engine.Session(caller.Identity, r.URL.Query().Get("workspace"))
		if err != nil {
			web.WriteRefusal(w, err)
			return
		}
		caller.Workspaces = []string{session.Workspace()}
		// The socket must not close as soon as the server stops. drain closes it once the open calls have ended.
		stopping := caller.Stopping
		caller.Stopping = nil
		web.ServeSocket(w, r, caller, func(ctx context.Context, socket *web.Socket) error {
			c := &connection{
				Service: served, toolNames: toolNames, log: log, caller: caller, session: session, socket: socket,
				worker: served.Runs.Worker(session), open: map[string]*request{}, assigned: map[string]bool{},
				callEnded: make(chan struct{}, 1),
			}
			return c.serve(ctx, stopping)
		})
	}
	return web.Route{Method: http.MethodGet, Path: Path, Handle: handle}
}

// connection is one socket, bound to one identity and workspace.
type connection struct {
	*service.Service
	// toolNames maps each operation id that stands for a tool to the tool's name.
	toolNames map[string]string
	log       *slog.Logger
	caller    web.Caller
	session   *conductor.Session
	socket    *web.Socket

	// ctx is cancelled when the connection ends. Calling end ends the connection with a cause.
	ctx        context.Context
	end        context.CancelCauseFunc
	goroutines sync.WaitGroup

	worker      *runs.Worker
	startWorker sync.Once
	mayBeWorker atomic.Bool

	mu sync.Mutex
	// open holds the peer's unfinished requests, and assigned the ids of the calls that it is serving as a worker.
	open     map[string]*request
	assigned map[string]bool
	past     pastRequests
	// unanswered counts the peer's calls, but not its subscriptions, until their last frame is sent.
	unanswered       int
	draining, closed bool
	// callEnded is signalled when a call ends, whichever side made it.
	callEnded chan struct{}
}

// request is one call of the peer's.
type request struct {
	frame
	ctx    context.Context
	cancel context.CancelCauseFunc
	parent *request
	// run is the id of the run that the request belongs to. A remote call has a run of its own, and any other request
	// has that of its parent, if any. Other goroutines may read it once markRunKnown has closed runKnown.
	run          string
	runKnown     chan struct{}
	markRunKnown func()
}

var (
	errAbortedByPeer = errors.New("aborted by its caller")
	errDeadline      = &callError{
		code: codeTimeout, message: "its deadline passed; a write may still have been applied",
	}
	errArrivedLate = &callError{
		code: codeTimeout, message: "its deadline had passed when it arrived, so nothing was done",
	}
)

// serve handles frames until the connection ends, waits for its goroutines, and returns the cause.
func (c *connection) serve(ctx context.Context, stopping <-chan struct{}) error {
	c.ctx, c.end = context.WithCancelCause(ctx)
	c.goroutines.Go(func() { c.drain(stopping) })
	<-c.socket.Listen(c.ctx, c.receive).Done()
	c.end(nil)
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.goroutines.Wait()
	cleanupCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	if c.mayBeWorker.Load() {
		_ = c.worker.Close(cleanupCtx) // if this fails, the worker's lease expires with the same effect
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

func (c *connection) sendError(requestID string, err error) { _ = c.send(errorFrame(requestID, err)) }

func (c *connection) receive(message []byte) {
	if c.caller.Revoked() {
		return // the check has also cancelled the connection's context
	}
	f, err := parseFrame(message)
	switch {
	case err != nil:
		// If the frame was meant as a worker's answer, no other will come, so the call fails now.
		if f.Type != typeRequested {
			message := "the worker's answer was refused: " + err.Error()
			c.answer(frame{Type: typeError, RequestID: f.RequestID, Code: codeExecution, Message: message})
		}
		err = validationError("%v", err)
	case f.Type == typeRequested:
		err = c.accept(f)
	case f.Type == typeAborted:
		if !c.abort(f.RequestID) {
			c.answer(f) // it is not the peer's own request, so a worker is giving up a call
		}
	case f.Type == typeResponded || f.Type == typeError || f.Type == typeCompleted:
		c.answer(f)
	default:
		err = validationError("type must be %s, %s, %s, %s or %s",
			typeRequested, typeResponded, typeCompleted, typeAborted, typeError)
	}
	if err != nil {
		c.sendError(f.RequestID, err)
	}
}

// accept starts a request in its own goroutine, or returns the reason to refuse it.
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
		return validationError("requestId is in use by a call that is still open, and which goes on")
	case c.draining && len(c.assigned) == 0: // a worker may need more calls to finish those that it serves
		return conductor.Refuse(conductor.Unavailable, "Connect again and resend it.",
			"the server is stopping, so nothing was done")
	case len(c.open) >= maxOpenRequests:
		return conductor.Refuse(conductor.LimitExceeded, "Wait for answers, or open another.",
			"the connection is past the limit of %d open calls", maxOpenRequests)
	}
	r := &request{frame: f, parent: c.parentOf(f), runKnown: make(chan struct{})}
	r.markRunKnown = sync.OnceFunc(func() { close(r.runKnown) })
	r.ctx, r.cancel = context.WithCancelCause(c.ctx)
	c.open[f.RequestID] = r
	answered := c.trackCall(r)
	c.goroutines.Go(func() {
		defer answered()
		c.run(r)
	})
	return nil
}

// abort cancels one of the peer's requests and its descendants on this connection. It reports whether the request was
// open.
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

// abortChildren cancels all open descendants of a request. The caller must hold c.mu.
func (c *connection) abortChildren(parentID string) {
	for id, r := range c.open {
		if r.ParentRequestID == parentID && r.ctx.Err() == nil {
			r.cancel(&callError{code: codeAborted, message: "its parent was aborted"})
			c.abortChildren(id)
		}
	}
}

// run performs a request and sends exactly one final frame. It frees the request's id before it sends that frame,
// since the peer may then reuse the id.
func (c *connection) run(r *request) {
	defer r.cancel(nil)
	if left := time.Until(time.UnixMilli(int64(r.Deadline))); left > 0 {
		defer time.AfterFunc(left, func() { r.cancel(errDeadline) }).Stop()
	} else if r.Deadline != 0 {
		r.cancel(errArrivedLate)
	}
	last, err := c.perform(r)
	r.markRunKnown()
	switch cause := context.Cause(r.ctx); {
	case err == nil:
	case errors.Is(cause, errAbortedByPeer):
		last = frame{Type: typeAborted, RequestID: r.RequestID}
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

// perform runs a built-in operation, a tool or a worker's operation, and returns the final frame.
func (c *connection) perform(r *request) (last frame, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			c.log.Error("an operation panicked",
				"operation", r.OperationID, "cause", cause, "stack", string(debug.Stack()))
			err = errors.New("panic")
		}
	}()
	if err := c.joinParent(r); err != nil {
		return last, err
	}
	if err := r.ctx.Err(); err != nil {
		return last, err
	}
	if builtIn := findBuiltIn(r.OperationID); builtIn != nil {
		r.markRunKnown()
		return builtIn.perform(c, r)
	}
	if tool, isTool := c.toolNames[r.OperationID]; isTool {
		r.markRunKnown()
		return c.callTool(r, tool)
	}
	return c.callRemote(r)
}

func (r *request) response(source string, data any) frame {
	meta := map[string]any{"source": source, "operationId": r.OperationID, "timestamp": time.Now().UnixMilli()}
	if r.run != "" {
		meta["correlationId"] = r.run
	}
	result := &output{Data: jsonx.Value(jsonx.Encode(data)), Meta: jsonx.Value(jsonx.Encode(meta))}
	return frame{Type: typeResponded, RequestID: r.RequestID, Output: result}
}
