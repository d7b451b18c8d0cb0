package conductor

import (
	"context"
	"fmt"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/relay"
)

// Follower tells how something that follows the journal is doing.
type Follower struct {
	Name string `json:"name"`
	// Seq is the last event that it has, and Lag how many it is behind. Redis keeps no events, and
	// has neither.
	Seq *int64 `json:"seq,omitempty"`
	Lag *int64 `json:"lag,omitempty"`
	// Error says why it is out of reach or stuck.
	Error string `json:"error,omitempty"`
}

func (e *Engine) openFollowers(config Config) (err error) {
	if config.RedisURL != "" {
		wake := e.watchers.wake
		if config.Passive {
			wake = nil
		}
		e.relay, err = relay.Open(config.RedisURL, e.store, e.log, wake)
	}
	return err
}

func (e *Engine) closeFollowers() error {
	if e.relay != nil {
		return e.relay.Close()
	}
	return nil
}

// committed follows each of this process's commits, and must not block.
func (e *Engine) committed(workspace model.Workspace, out *model.Writes) {
	e.watchers.publish(workspace.Name, workspace.Head)
	if e.relay != nil {
		e.relay.Committed(workspace.Name, out)
	}
}

func (e *Engine) followers(model.Workspace) []Follower {
	followers := []Follower{}
	if e.relay != nil {
		redis := Follower{Name: "redis"}
		if e.relay.Fault() != nil {
			redis.Error = "it is out of reach; the server's log has the cause"
		}
		followers = append(followers, redis)
	}
	return followers
}

func (e *Engine) purgeFollowers(ctx context.Context, workspace string) error {
	if e.relay != nil {
		if err := e.relay.Purge(ctx, workspace); err != nil {
			return fmt.Errorf("in Redis: %w", err)
		}
	}
	return nil
}
