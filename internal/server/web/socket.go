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
	// A browser cannot set headers on a WebSocket, so it offers Subprotocol and "bearer.TOKEN".
	Subprotocol      = "graph-conductor"
	tokenSubprotocol = "bearer."

	sendTimeout = 30 * time.Second
	pingEvery   = 15 * time.Second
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

// ServeSocket upgrades a request and runs serve, whose context ends with the connection, the token
// or the server. A refusal from serve is the reason for closing.
func ServeSocket(w http.ResponseWriter, r *http.Request, caller Caller, serve func(context.Context, *Socket) error) {
	if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		w.Header().Set("Upgrade", "websocket")
		JSON(w, http.StatusUpgradeRequired, Refusal(conductor.ValidationError, "this is a WebSocket endpoint", "Connect with a WebSocket client."))
		return
	}
	// The server has checked Origin already.
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{Subprotocol}, InsecureSkipVerify: true})
	if err != nil {
		return // Accept has answered
	}
	conn.SetReadLimit(MaxMessageBytes)
	s := &Socket{conn, caller}
	ctx, cancel := context.WithCancel(r.Context())
	var upkeep sync.WaitGroup
	upkeep.Go(func() {
		defer cancel()
		s.keepAlive(ctx)
	})
	defer upkeep.Wait()
	defer cancel()
	s.close(serve(ctx, s))
}

// keepAlive returns when the peer stops answering pings, or the server stops.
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
	for alive := true; alive; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pingEvery):
		}
		patience, stop := context.WithTimeout(ctx, sendTimeout)
		alive = s.conn.Ping(patience) == nil
		stop()
	}
}

func (s *Socket) close(cause error) {
	code, reason := websocket.StatusGoingAway, "connect again"
	if refusal, refused := errors.AsType[*conductor.Error](cause); s.caller.Revoked() {
		code, reason = websocket.StatusPolicyViolation, errRevoked.Error()
	} else if refused && refusal.Status != conductor.Unavailable {
		const longestReason = 123
		code, reason = websocket.StatusPolicyViolation, strings.ToValidUTF8(refusal.Error()[:min(len(refusal.Error()), longestReason)], "")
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
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), sendTimeout)
	defer cancel()
	return s.conn.Write(patience, websocket.MessageText, []byte(jsonx.Encode(message)))
}

// Listen hands each message to handle, in a goroutine that ends with the connection. The context
// that it returns ends then too.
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
