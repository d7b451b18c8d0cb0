package conductor

import (
	"context"
	"maps"
	"slices"
	"sync"

	"graphconductor/conductor/internal/store"
)

// tokenChecks looks tokens up in groups, as writes are committed. A request joins only a query that
// has not started, so it sees every revocation that came before it.
type tokenChecks struct {
	store *store.Store

	mu sync.Mutex
	// next is the group being gathered while a query runs.
	next    *tokenGroup
	running bool
}

type tokenGroup struct {
	hashes map[string]bool
	done   chan struct{}
	agents map[string]*Agent
	err    error
}

// lookup returns the unrevoked agent with a token hash, or nil.
func (c *tokenChecks) lookup(ctx context.Context, hash string) (*Agent, error) {
	c.mu.Lock()
	if c.next == nil {
		c.next = &tokenGroup{hashes: map[string]bool{}, done: make(chan struct{})}
	}
	group := c.next
	group.hashes[hash] = true
	if !c.running {
		c.running = true
		go c.run()
	}
	c.mu.Unlock()
	select {
	case <-group.done:
		return group.agents[hash], group.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *tokenChecks) run() {
	for group := c.take(); group != nil; group = c.take() {
		group.agents, group.err = c.store.AgentsByToken(context.Background(), slices.Collect(maps.Keys(group.hashes)))
		close(group.done)
	}
}

func (c *tokenChecks) take() *tokenGroup {
	c.mu.Lock()
	defer c.mu.Unlock()
	group := c.next
	c.next, c.running = nil, group != nil
	return group
}
