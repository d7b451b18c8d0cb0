package httpserver

import (
	"fmt"
	"sync"

	"golang.org/x/time/rate"

	"graphconductor/conductor"
)

// limiter holds one token bucket for each agent, good for a burst of one second's requests.
// Agents come from the token table, so the map is bounded.
type limiter struct {
	perSecond float64
	buckets   sync.Map
}

func newLimiter(perSecond float64) *limiter { return &limiter{perSecond: perSecond} }

// admit returns RATE_LIMITED, or nil.
func (l *limiter) admit(agent string) *conductor.Error {
	if l.perSecond <= 0 {
		return nil
	}
	bucket, ok := l.buckets.Load(agent)
	if !ok {
		bucket, _ = l.buckets.LoadOrStore(agent, rate.NewLimiter(rate.Limit(l.perSecond), max(1, int(l.perSecond))))
	}
	if bucket.(*rate.Limiter).Allow() {
		return nil
	}
	return refusal(conductor.RateLimited, fmt.Sprintf("this agent is past the limit of %g requests a second", l.perSecond),
		"Nothing was done. Wait a second and resend; batch_mutation puts many writes in one call.").With("retry_after_seconds", 1)
}
