package conductor

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"graphconductor/conductor/internal/store"
)

// tokenTrust is how long the store's word on a token holds, from before it was asked. RevokeAgent
// waits as long, so that no process accepts the token once it has returned.
const tokenTrust = 250 * time.Millisecond

// tokenChecks looks tokens up in groups, as writes are committed. A request joins only a query that
// has not started, and each query also renews the tokens in use.
type tokenChecks struct {
	store *store.Store

	mu      sync.Mutex
	trusted map[string]*trustedToken
	// next is the group being gathered while a query runs.
	next    *tokenGroup
	running bool
}

type trustedToken struct {
	agent *Agent
	until time.Time
	used  bool
}

type tokenGroup struct {
	hashes map[string]bool
	done   chan struct{}
	agents map[string]*Agent
	err    error
}

// lookup returns the unrevoked agent with a token hash, or nil.
func (c *tokenChecks) lookup(ctx context.Context, hash string) (*Agent, error) {
	agent, group := c.trustOrJoin(hash)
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

func (c *tokenChecks) trustOrJoin(hash string) (*Agent, *tokenGroup) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if token := c.trusted[hash]; token != nil && time.Now().Before(token.until) {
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

func (c *tokenChecks) run() {
	for group := c.take(); group != nil; group = c.take() {
		until := time.Now().Add(tokenTrust)
		group.agents, group.err = c.store.AgentsByToken(context.Background(), slices.Collect(maps.Keys(group.hashes)))
		if group.err == nil {
			c.trust(group.agents, until)
		}
		close(group.done)
	}
}

func (c *tokenChecks) trust(agents map[string]*Agent, until time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.trusted == nil {
		c.trusted = map[string]*trustedToken{}
	}
	for hash, agent := range agents {
		c.trusted[hash] = &trustedToken{agent: agent, until: until}
	}
}

func (c *tokenChecks) take() *tokenGroup {
	c.mu.Lock()
	defer c.mu.Unlock()
	group, now := c.next, time.Now()
	if c.next, c.running = nil, group != nil; group == nil {
		return nil
	}
	for hash, token := range c.trusted {
		if token.used {
			group.hashes[hash], token.used = true, false
		} else if now.After(token.until) {
			delete(c.trusted, hash)
		}
	}
	return group
}
