package web

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	// Subprotocol is the WebSocket subprotocol that the server selects. A browser cannot set headers on a WebSocket,
	// so it sends its token by offering both this and "bearer.TOKEN".
	Subprotocol      = "graph-conductor"
	tokenSubprotocol = "bearer."

	sendTimeout  = 30 * time.Second
	pingInterval = 15 * time.Second
)

var errRevoked = errors.New("the token was revoked or has expired")

// Token returns a request's bearer token, or "".
func Token(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	for offer := range strings.SplitSeq(strings.Join(r.Header.Values("Sec-WebSocket-Protocol"), ","), ",") {
		if token, isToken := strings.CutPrefix(strings.TrimSpace(offer), tokenSubprotocol); isToken {
			return token
		}
	}
	return ""
}

// Socket is an open WebSocket. It is safe for concurrent use.
type Socket struct {
	conn   *websocket.Conn
	caller Caller
}

// ServeSocket upgrades a request to a WebSocket and runs serve. The context of serve is cancelled when the peer stops
// answering, the token is revoked or the server stops. If serve returns a refusal, that is sent as the close reason.
func ServeSocket(w http.ResponseWriter, r *http.Request, caller Caller, serve func(context.Context, *Socket) error) {
	if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		w.Header().Set("Upgrade", "websocket")
		JSON(w, http.StatusUpgradeRequired, conductor.Refuse(conductor.ValidationError,
			"Connect with a WebSocket client.", "this is a WebSocket endpoint"))
		return
	}
	// The server has checked Origin already.
	options := &websocket.AcceptOptions{Subprotocols: []string{Subprotocol}, InsecureSkipVerify: true}
	conn, err := websocket.Accept(w, r, options)
	if err != nil {
		return // Accept has written the error response
	}
	conn.SetReadLimit(MaxMessageBytes)
	s := &Socket{conn, caller}
	ctx, cancel := context.WithCancel(r.Context())
	var pinger sync.WaitGroup
	pinger.Go(func() {
		defer cancel()
		s.keepAlive(ctx)
	})
	defer pinger.Wait()
	defer cancel()
	s.close(serve(ctx, s))
}

// keepAlive pings the peer until it stops answering, ctx is cancelled or the server stops.
func (s *Socket) keepAlive(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-s.caller.Stopping:
			cancel()
		case <-ctx.Done():
		}
	}()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pingInterval):
		}
		pingCtx, stop := context.WithTimeout(ctx, sendTimeout)
		err := s.conn.Ping(pingCtx)
		stop()
		if err != nil {
			return
		}
	}
}

// close tells the peer to connect again, unless the token was revoked or cause is a refusal that would recur.
func (s *Socket) close(cause error) {
	code, reason := websocket.StatusGoingAway, "connect again"
	refusal, refused := errors.AsType[*conductor.Error](cause)
	switch {
	case s.caller.Revoked():
		code, reason = websocket.StatusPolicyViolation, errRevoked.Error()
	case refused && refusal.Status != conductor.Unavailable:
		const maxReasonBytes = 123 // the most that a close frame can hold
		code, reason = websocket.StatusPolicyViolation, refusal.Error()
		reason = strings.ToValidUTF8(reason[:min(len(reason), maxReasonBytes)], "")
	}
	_ = s.conn.Close(code, reason) // the peer may be gone
}

// Send writes one message as JSON. It gives up on a peer that has stopped reading.
func (s *Socket) Send(ctx context.Context, message any) error {
	if s.caller.Revoked() {
		return errRevoked
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	// Cancelling a write would drop the connection without a reason.
	writeCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), sendTimeout)
	defer cancel()
	return s.conn.Write(writeCtx, websocket.MessageText, []byte(jsonx.Encode(message)))
}

// Listen starts a goroutine that passes each incoming message to handle until the connection closes. It returns a
// context that is cancelled at that point.
func (s *Socket) Listen(ctx context.Context, handle func(message []byte)) context.Context {
	open, closed := context.WithCancel(ctx)
	go func() {
		defer closed()
		for {
			_, message, err := s.conn.Read(context.WithoutCancel(ctx))
			if err != nil {
				return
			}
			handle(message)
		}
	}()
	return open
}
