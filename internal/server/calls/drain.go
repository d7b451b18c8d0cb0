package calls

// drain waits for the server to stop, and then ends the connection once no call is in flight in either direction. If
// that takes too long, the server cancels the connection's context.
func (c *connection) drain(stopping <-chan struct{}) {
	select {
	case <-stopping:
	case <-c.ctx.Done():
		return
	}
	for !c.drained() {
		select {
		case <-c.callEnded:
		case <-c.ctx.Done():
			return
		}
	}
	c.end(nil)
}

// drained marks the connection as draining, and reports whether all its calls have ended.
func (c *connection) drained() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draining = true
	return c.unanswered == 0 && len(c.assigned) == 0
}

// trackCall makes drain wait for a request until answered is called. Subscriptions are not tracked, since they may
// never end. The caller must hold c.mu for trackCall, and must not hold it for answered.
func (c *connection) trackCall(r *request) (answered func()) {
	if isSubscription(r.OperationID) {
		return func() {}
	}
	c.unanswered++
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.unanswered--
		c.signalCallEnded()
	}
}

func (c *connection) signalCallEnded() {
	select {
	case c.callEnded <- struct{}{}:
	default:
	}
}
