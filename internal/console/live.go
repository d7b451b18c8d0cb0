package console

import (
	"io"
	"net/http"
	"time"
)

const (
	// messageGap is the least time between two messages, however busy the workspace.
	messageGap = 250 * time.Millisecond
	// A quiet stream still checks its visitor, and says something now and then to stay open through proxies.
	quietCheck = time.Second
	keepAlive  = 20 * time.Second
)

// streamChanges sends a server-sent event when the workspace has changed, and the page then fetches
// itself again. Watch keeps only the latest head, so a slow page holds up no writer.
func streamChanges(v *visit) error {
	heads, stop := v.session.Watch()
	defer stop()
	v.w.Header().Set("Content-Type", "text/event-stream")
	v.w.Header().Set("X-Accel-Buffering", "no")
	if !v.send("retry: 2000") || v.r.Method == http.MethodHead {
		return nil
	}
	check := time.NewTicker(quietCheck)
	defer check.Stop()
	for sentAt := time.Now(); ; {
		message := ""
		select {
		case <-heads:
			message = "data: changed"
		case <-check.C:
			if time.Since(sentAt) > keepAlive {
				message = ": keep-alive"
			}
		case <-v.ctx().Done():
			return nil
		case <-v.console.closed:
			return nil
		}
		if !v.stillAdmitted() || message != "" && !v.send(message) {
			return nil
		}
		if message != "" {
			sentAt = time.Now()
			time.Sleep(messageGap)
		}
	}
}

// stillAdmitted tells a page whose session has ended so. On any other fault the page reconnects.
func (v *visit) stillAdmitted() bool {
	now, err := v.console.identify(v.r)
	if isStranger(err) {
		v.send("event: ended\ndata: signed out")
	}
	return err == nil && now.who.Holds(v.session.Workspace())
}

func (v *visit) send(message string) bool {
	v.limitWrite()
	_, err := io.WriteString(v.w, message+"\n\n")
	return err == nil && http.NewResponseController(v.w).Flush() == nil
}
