package calls

import (
	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

const pastKept = 1000

// pastRequests holds the runs of the latest requests that have ended. A child then joins the same run
// whether it arrives just before its parent's end or just after.
type pastRequests struct{ newer, older map[string]string }

func (p *pastRequests) add(requestID, run string) {
	if p.newer == nil || len(p.newer) == pastKept {
		p.newer, p.older = map[string]string{}, p.newer
	}
	p.newer[requestID] = run
}

func (p *pastRequests) runOf(requestID string) (run string, known bool) {
	if run, known = p.newer[requestID]; !known {
		run, known = p.older[requestID]
	}
	return run, known
}

// parentOf gives nil unless the parent is a call of this connection, in either direction. It needs c.mu.
func (c *connection) parentOf(f frame) *request {
	if parent := c.open[f.ParentRequestID]; parent != nil {
		return parent
	}
	run, known := c.past.runOf(f.ParentRequestID)
	if c.assigned[f.ParentRequestID] {
		run = f.ParentRequestID
	} else if !known {
		return nil
	}
	parent := &request{run: run, placed: make(chan struct{})}
	close(parent.placed)
	return parent
}

// joinParent sets the run that a request's work belongs to. An unknown parent is refused, since as a
// plain label it would put that work beyond the reach of an abort.
func (c *connection) joinParent(r *request) error {
	if r.parent != nil {
		<-r.parent.placed
		r.run, r.parent = r.parent.run, nil // a chain of calls must not keep its start alive
		return nil
	}
	if r.run = r.ParentRequestID; r.run == "" {
		return nil
	}
	_, err := c.Runs.List(r.ctx, c.session, runs.ListRequest{ParentID: r.run, Page: conductor.Page{Limit: 1}})
	if status := conductor.StatusOf(err); status == conductor.NotFound || status == conductor.LimitExceeded {
		r.run = ""
		return invalid("parentRequestId names neither a recent call on this connection nor a started run")
	}
	return err
}
