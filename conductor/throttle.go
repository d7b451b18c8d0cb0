package conductor

import (
	"context"
	"sync"

	"golang.org/x/time/rate"

	"graphconductor/conductor/internal/model"
)

// allowance is the state of one agent's rate limit in this process.
type allowance struct {
	mu sync.Mutex
	// credit counts the requests that have been drawn from the shared bucket in Redis and not used yet.
	credit int
	// local applies when Redis is not configured or not reachable.
	local *rate.Limiter
}

// Throttle counts one request against an agent's rate limit, and returns [RateLimited] if the agent is over it. The
// limit allows a burst of one second's requests, and 0 means no limit. With Redis it holds across all servers. Without
// Redis, or while Redis is down, it holds for each server separately.
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
func (e *Engine) Throttle(ctx context.Context, agent string, perSecond float64) error {
	if perSecond <= 0 || e.allow(ctx, agent, perSecond) {
		return nil
	}
	const hint = "Nothing was done. Wait a second and resend; batch_mutation puts many writes in one call."
	return model.Refuse(RateLimited, hint, "this agent is past the limit of %g requests a second", perSecond).
		With("retry_after_seconds", 1)
}

func (e *Engine) allow(ctx context.Context, agent string, perSecond float64) bool {
	// Entries are never removed. Agents come from the token table, so their number is bounded.
	stored, ok := e.allowances.Load(agent)
	if !ok {
		local := rate.NewLimiter(rate.Limit(perSecond), max(1, int(perSecond)))
		stored, _ = e.allowances.LoadOrStore(agent, &allowance{local: local})
	}
	a := stored.(*allowance)
	a.mu.Lock()
	defer a.mu.Unlock()
	shared := e.relay != nil
	if shared && a.credit == 0 {
		// Drawing a hundredth of a second's requests at once means that most requests need no call to Redis.
		a.credit, shared = e.relay.Take(ctx, agent, perSecond, max(1, int(perSecond/100)))
	}
	if !shared {
		return a.local.Allow()
	}
	allowed := a.credit > 0
	a.credit = max(a.credit-1, 0)
	return allowed
}
