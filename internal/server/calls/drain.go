package calls

// drain ends the connection of a server that is stopping, once no call is under way in either direction.
// The server cancels the context of one that takes too long.
func (c *connection) drain(stopping <-chan struct{}) {
	select {
	case <-stopping:
	case <-c.ctx.Done():
		return
	}
	for !c.drained() {
		select {
		case <-c.settled:
		case <-c.ctx.Done():
			return
		}
	}
	c.end(nil)
}

func (c *connection) drained() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draining = true
	return c.unanswered == 0 && len(c.assigned) == 0
}

// owe holds a drain back for a call, but not for a subscription. It needs c.mu, and answered does not.
func (c *connection) owe(r *request) (answered func()) {
	if isSubscription(r.OperationID) {
		return func() {}
	}
	c.unanswered++
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.unanswered--
		c.settle()
	}
}

func (c *connection) settle() {
	select {
	case c.settled <- struct{}{}:
	default:
	}
}
