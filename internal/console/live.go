package console

import (
	"io"
	"net/http"
	"time"
)

const (
	// minMessageInterval is the shortest time between two messages, however busy the workspace is.
	minMessageInterval = 250 * time.Millisecond
	// authCheckInterval is how often an idle stream checks that its user is still signed in.
	authCheckInterval = time.Second
	// keepAliveInterval is how often an idle stream sends a comment, so that proxies keep it open.
	keepAliveInterval = 20 * time.Second
)

// streamChanges sends a server-sent event whenever the workspace has changed, and the page then fetches itself
// again. Session.Watch keeps only the latest change, so a slow page never delays a writer.
func streamChanges(rc *requestContext) error {
	heads, stop := rc.session.Watch()
	defer stop()
	rc.w.Header().Set("Content-Type", "text/event-stream")
	rc.w.Header().Set("X-Accel-Buffering", "no")
	if !rc.sendEvent("retry: 2000") || rc.r.Method == http.MethodHead {
		return nil
	}
	check := time.NewTicker(authCheckInterval)
	defer check.Stop()
	sentAt := time.Now()
	for {
		message := ""
		select {
		case <-heads:
			message = "data: changed"
		case <-check.C:
			if time.Since(sentAt) > keepAliveInterval {
				message = ": keep-alive"
			}
		case <-rc.ctx().Done():
			return nil
		case <-rc.console.closed:
			return nil
		}
		if !rc.stillAuthorized() {
			return nil
		}
		if message == "" {
			continue
		}
		if !rc.sendEvent(message) {
			return nil
		}
		sentAt = time.Now()
		time.Sleep(minMessageInterval)
	}
}

// stillAuthorized reports whether the user may still watch the workspace. If the session has ended, it also tells
// the page so. After any other failure the stream just closes, and the page reconnects.
func (rc *requestContext) stillAuthorized() bool {
	current, err := rc.console.identify(rc.r)
	if needsSignIn(err) {
		rc.sendEvent("event: ended\ndata: signed out")
	}
	return err == nil && current.who.Holds(rc.session.Workspace())
}

// sendEvent writes and flushes one message, and reports whether that succeeded.
func (rc *requestContext) sendEvent(message string) bool {
	rc.setWriteDeadline()
	_, err := io.WriteString(rc.w, message+"\n\n")
	return err == nil && http.NewResponseController(rc.w).Flush() == nil
}
