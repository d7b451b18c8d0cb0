package conductor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/neo4j"
	"graphconductor/conductor/internal/redis"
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
	// ScannedAt is when the last complete search of a Flowsint sketch for edits began, and Skipped
	// how many of its nodes the journal cannot take.
	ScannedAt time.Time `json:"scanned_at,omitzero"`
	Skipped   int64     `json:"skipped,omitempty"`
	// Withheld are the first few of the TotalWithheld nodes that are kept out of a sketch.
	Withheld      []Mismatch `json:"withheld,omitempty"`
	TotalWithheld int64      `json:"total_withheld,omitempty"`
}

func (e *Engine) openFollowers(config Config) (err error) {
	if config.Neo4jURL != "" {
		if e.neo4j, err = neo4j.Open(config.Neo4jURL, e.store, e.log); err != nil {
			return err
		}
		if e.sketches, err = e.openSketches(config); err != nil {
			return err
		}
	}
	if config.RedisURL != "" {
		wake := e.committedElsewhere
		if config.Passive {
			wake = nil
		}
		e.relay, err = redis.Open(config.RedisURL, e.store, e.log, wake)
	}
	return err
}

// How long Close goes on copying this process's writes into Neo4j. A server is soon followed by
// another, but after a command there may be none.
const (
	serverFlush  = 2 * time.Second
	commandFlush = 5 * time.Minute
)

// follow runs the followers' background work until ctx ends.
func (e *Engine) follow(ctx context.Context) {
	if e.neo4j != nil {
		e.neo4j.Follow(ctx)
	}
}

func (e *Engine) closeFollowers(passive bool) (err error) {
	if e.neo4j != nil {
		if passive {
			e.neo4j.Flush(commandFlush)
		} else {
			e.neo4j.Flush(serverFlush)
		}
		err = errors.Join(e.sketches.close(), e.neo4j.Close())
	}
	// The flush may have journalled edits made in Flowsint, which are still to be published.
	if e.relay != nil {
		err = errors.Join(err, e.relay.Close())
	}
	return err
}

// committedElsewhere follows another process's commit, if Redis tells of it.
func (e *Engine) committedElsewhere(workspace string) {
	e.watchers.wake(workspace)
	if e.neo4j != nil {
		e.neo4j.Wake()
	}
}

// committed follows each of this process's commits, and must not block.
func (e *Engine) committed(workspace model.Workspace, out *model.Writes) {
	e.watchers.publish(workspace.Name, workspace.Head)
	if observer := e.observer.Load(); observer != nil && len(out.Events) > 0 {
		(*observer).Committed(workspace.Name, len(out.Events))
	}
	if e.relay != nil {
		e.relay.Committed(workspace.Name, out)
	}
	if e.neo4j != nil && len(out.Events) > 0 {
		e.neo4j.Committed(workspace.Name)
	}
	if e.neo4j != nil && workspace.Sketch != "" && holdsClaim(out) {
		e.neo4j.ScanSoon(workspace.Name) // its holder is about to work on what people see
	}
}

func (e *Engine) followers(ctx context.Context, workspace model.Workspace) []Follower {
	followers := []Follower{}
	if e.relay != nil {
		redis := Follower{Name: "redis"}
		if e.relay.Err() != nil {
			redis.Error = "it is out of reach; the server's log has the cause"
		}
		followers = append(followers, redis)
	}
	if e.neo4j != nil {
		seq, head, err := e.neo4j.Status(ctx, workspace)
		mirror := Follower{Name: "neo4j", Seq: &seq, Lag: new(head - seq)}
		if err != nil {
			mirror.Error = neo4j.Explain(err)
		} else if workspace.Sketch != "" {
			e.describeSketch(ctx, workspace, &mirror)
		}
		followers = append(followers, mirror)
	}
	return followers
}

func (e *Engine) purgeFollowers(ctx context.Context, workspace string) (failed error) {
	if e.relay != nil {
		if err := e.relay.Purge(ctx, workspace); err != nil {
			failed = fmt.Errorf("in Redis: %w", err)
		}
	}
	if e.neo4j != nil {
		if err := e.neo4j.Purge(ctx, workspace); err != nil {
			failed = errors.Join(failed, fmt.Errorf("in Neo4j: %w", err))
		}
	}
	return failed
}
