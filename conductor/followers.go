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

// Follower reports the state of an external system that the engine keeps up to date from the journal.
type Follower struct {
	// Name is "redis" or "neo4j".
	Name string `json:"name"`
	// Seq is the last event that the follower has, and Lag is how many events it is behind. Both are nil for Redis,
	// which keeps no events.
	Seq *int64 `json:"seq,omitempty"`
	Lag *int64 `json:"lag,omitempty"`
	// Error says why the follower is unreachable or stuck.
	Error string `json:"error,omitempty"`
	// ScannedAt is when the last complete scan of the workspace's Flowsint sketch for edits began. Skipped counts the
	// nodes in the sketch that could not be recorded in the journal.
	ScannedAt time.Time `json:"scanned_at,omitzero"`
	Skipped   int64     `json:"skipped,omitempty"`
	// Withheld lists the first few nodes that are kept out of the sketch, and TotalWithheld counts them all.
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

// These limit how long Close spends copying this process's last writes into Neo4j. A server is usually restarted and
// then catches up, but after a one-off command there may be no other process to finish the copy.
const (
	serverFlushTimeout  = 2 * time.Second
	commandFlushTimeout = 5 * time.Minute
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
			e.neo4j.Flush(commandFlushTimeout)
		} else {
			e.neo4j.Flush(serverFlushTimeout)
		}
		err = errors.Join(e.sketches.close(), e.neo4j.Close())
	}
	// The flush may have journalled edits made in Flowsint, which are still to be published.
	if e.relay != nil {
		err = errors.Join(err, e.relay.Close())
	}
	return err
}

// committedElsewhere is called when Redis reports a commit by another process.
func (e *Engine) committedElsewhere(workspace string) {
	e.watchers.wake(workspace)
	if e.neo4j != nil {
		e.neo4j.Wake()
	}
}

// committed is called after each commit by this process. It must not block.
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
		// The claim's holder is about to read the graph, so bring in the edits that people have made in Flowsint.
		e.neo4j.ScanSoon(workspace.Name)
	}
}

// describeFollowers reports the state of each follower that the engine has.
func (e *Engine) describeFollowers(ctx context.Context, workspace model.Workspace) []Follower {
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

// purgeFollowers deletes a workspace from every follower, even if that fails for one of them.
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
