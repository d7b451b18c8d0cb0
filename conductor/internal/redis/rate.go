package redis

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// rateTimeout is the longest that a request is delayed by a Redis that has just stopped answering.
const rateTimeout = 250 * time.Millisecond

// takeTokens draws from a token bucket that holds one second's requests. It uses Redis's clock, so all servers agree.
var takeTokens = redis.NewScript(`
local rate, wanted = tonumber(ARGV[1]), tonumber(ARGV[2])
local burst, clock = math.max(rate, 1), redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000
local bucket = redis.call('HMGET', KEYS[1], 'tokens', 'at')
local tokens = burst
if bucket[1] then
  tokens = math.min(burst, bucket[1] + math.max(0, now - bucket[2]) * rate / 1000)
end
local granted = math.min(wanted, math.floor(tokens))
redis.call('HSET', KEYS[1], 'tokens', tokens - granted, 'at', now)
redis.call('PEXPIRE', KEYS[1], math.ceil(burst / rate * 1000) + 1000)
return granted`)

// Take implements Relay.
func (r *relay) Take(ctx context.Context, agent string, perSecond float64, wanted int) (granted int, shared bool) {
	if r.Err() != nil {
		return 0, false
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), rateTimeout)
	defer cancel()
	granted, err := takeTokens.Run(ctx, r.client, []string{ratePrefix + agent}, perSecond, wanted).Int()
	return granted, r.recordOutcome(err)
}
