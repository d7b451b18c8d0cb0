package calls

import (
	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

// maxPastRequests limits each of the two generations in pastRequests.
const maxPastRequests = 1000

// pastRequests remembers the run of each request that ended recently. A child then joins the same run whether it
// arrives just before its parent ends or just after.
type pastRequests struct{ newer, older map[string]string }

func (p *pastRequests) add(requestID, run string) {
	if p.newer == nil || len(p.newer) == maxPastRequests {
		p.newer, p.older = map[string]string{}, p.newer
	}
	p.newer[requestID] = run
}

func (p *pastRequests) runOf(requestID string) (run string, known bool) {
	if run, known = p.newer[requestID]; known {
		return run, true
	}
	run, known = p.older[requestID]
	return run, known
}

// parentOf returns the request that a frame names as its parent. It returns nil unless that is an open or recent call
// on this connection, made by either side. The caller must hold c.mu.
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
	parent := &request{run: run, runKnown: make(chan struct{})}
	close(parent.runKnown)
	return parent
}

// joinParent sets the run that a request's work belongs to. It refuses an unknown parent: as a plain correlation id,
// that would put the work where aborting a run could not stop it.
func (c *connection) joinParent(r *request) error {
	if r.parent != nil {
		<-r.parent.runKnown
		r.run, r.parent = r.parent.run, nil // so that a long chain of calls can be garbage collected
		return nil
	}
	r.run = r.ParentRequestID
	if r.run == "" {
		return nil
	}
	_, err := c.Runs.List(r.ctx, c.session, runs.ListRequest{ParentID: r.run, Page: conductor.Page{Limit: 1}})
	if status := conductor.StatusOf(err); status == conductor.NotFound || status == conductor.LimitExceeded {
		r.run = ""
		return validationError("parentRequestId names neither a recent call on this connection nor a started run")
	}
	return err
}
