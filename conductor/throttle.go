package conductor

import (
	"context"
	"sync"

	"golang.org/x/time/rate"

	"graphconductor/conductor/internal/model"
)

// allowance is what one agent may still send through this process.
type allowance struct {
	mu sync.Mutex
	// credit was drawn from the shared bucket and is not yet used.
	credit int
	local  *rate.Limiter
}

// Throttle counts one request against an agent's rate, and returns RATE_LIMITED past it. The rate
// allows a burst of one second's worth; 0 is no limit. With Redis it holds across all servers, and
// otherwise, or while Redis is down, for each.
func (e *Engine) Throttle(ctx context.Context, agent string, perSecond float64) error {
	if perSecond <= 0 || e.allow(ctx, agent, perSecond) {
		return nil
	}
	return model.Refuse(RateLimited, "Nothing was done. Wait a second and resend; batch_mutation puts many writes in one call.",
		"this agent is past the limit of %g requests a second", perSecond).With("retry_after_seconds", 1)
}

func (e *Engine) allow(ctx context.Context, agent string, perSecond float64) bool {
	// Agents come from the token table, so the map is bounded.
	stored, ok := e.allowances.Load(agent)
	if !ok {
		stored, _ = e.allowances.LoadOrStore(agent, &allowance{local: rate.NewLimiter(rate.Limit(perSecond), max(1, int(perSecond)))})
	}
	a := stored.(*allowance)
	a.mu.Lock()
	defer a.mu.Unlock()
	shared := e.relay != nil
	if shared && a.credit == 0 {
		// Drawing a hundredth at a time keeps Redis off the path of most requests.
		a.credit, shared = e.relay.Take(ctx, agent, perSecond, max(1, int(perSecond/100)))
	}
	if !shared {
		return a.local.Allow()
	}
	allowed := a.credit > 0
	a.credit = max(a.credit-1, 0)
	return allowed
}
