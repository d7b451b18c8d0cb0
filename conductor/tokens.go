package conductor

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"graphconductor/conductor/internal/store"
)

// tokenCacheTTL is how long a token stays cached, counted from just before the store was asked about it. RevokeAgent
// waits this long, so that no process accepts the token once it has returned.
const tokenCacheTTL = 250 * time.Millisecond

// tokenCache looks up and caches bearer tokens. It runs one query at a time, and the look-ups that arrive meanwhile
// share the next one. They must not share the query that is running, since that could miss a revocation. Each query
// also refreshes the cached tokens that are in use.
type tokenCache struct {
	store *store.Store

	mu    sync.Mutex
	cache map[string]*cachedToken
	// next collects the look-ups for the next query, and running is set while the goroutine that queries exists.
	next    *tokenGroup
	running bool
}

type cachedToken struct {
	agent     *Agent
	expiresAt time.Time
	// used is set if the token has been served from the cache since the last query began.
	used bool
}

// tokenGroup is the look-ups that share one query. agents and err are valid once done is closed.
type tokenGroup struct {
	hashes map[string]bool
	done   chan struct{}
	agents map[string]*Agent
	err    error
}

// lookup returns the agent whose token has the given hash, or nil if there is none or it has been revoked.
func (c *tokenCache) lookup(ctx context.Context, hash string) (*Agent, error) {
	agent, group := c.cachedOrJoin(hash)
	if agent != nil {
		return agent, nil
	}
	select {
	case <-group.done:
		return group.agents[hash], group.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// cachedOrJoin returns the cached agent. If there is none, it adds the hash to the next group and returns that.
func (c *tokenCache) cachedOrJoin(hash string) (*Agent, *tokenGroup) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if token := c.cache[hash]; token != nil && time.Now().Before(token.expiresAt) {
		token.used = true
		return token.agent, nil
	}
	if c.next == nil {
		c.next = &tokenGroup{hashes: map[string]bool{}, done: make(chan struct{})}
	}
	c.next.hashes[hash] = true
	if !c.running {
		c.running = true
		go c.run()
	}
	return nil, c.next
}

// run queries the store for one group after another, until none is waiting.
func (c *tokenCache) run() {
	for {
		group := c.takeNext()
		if group == nil {
			return
		}
		expiresAt := time.Now().Add(tokenCacheTTL)
		group.agents, group.err = c.store.AgentsByToken(context.Background(), slices.Collect(maps.Keys(group.hashes)))
		if group.err == nil {
			c.addToCache(group.agents, expiresAt)
		}
		close(group.done)
	}
}

func (c *tokenCache) addToCache(agents map[string]*Agent, expiresAt time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cache == nil {
		c.cache = map[string]*cachedToken{}
	}
	for hash, agent := range agents {
		c.cache[hash] = &cachedToken{agent: agent, expiresAt: expiresAt}
	}
}

// takeNext returns the waiting group with the cached tokens in use added to it, and drops unused tokens that have
// expired. If no group is waiting, it returns nil and run must exit.
func (c *tokenCache) takeNext() *tokenGroup {
	c.mu.Lock()
	defer c.mu.Unlock()
	group, now := c.next, time.Now()
	c.next = nil
	c.running = group != nil
	if group == nil {
		return nil
	}
	for hash, token := range c.cache {
		if token.used {
			group.hashes[hash], token.used = true, false
		} else if now.After(token.expiresAt) {
			delete(c.cache, hash)
		}
	}
	return group
}
