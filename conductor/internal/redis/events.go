package redis

import (
	"context"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// maxOutboxEvents limits the events that wait for a slow Redis. Further ones are dropped, and subscribers can detect
// that by the gap in seq.
const maxOutboxEvents = 100_000

// outbox holds what this process has committed and not yet published.
type outbox struct {
	mu     sync.Mutex
	events []model.Announcement
	// changed holds the workspaces for which other servers have yet to be woken.
	changed map[string]bool
	ready   chan struct{}
}

func newOutbox() outbox { return outbox{changed: map[string]bool{}, ready: make(chan struct{}, 1)} }

// Committed implements Relay.
func (r *relay) Committed(workspace string, out *model.Writes) {
	o := &r.outbox
	o.mu.Lock()
	for _, event := range out.Events[:min(len(out.Events), maxOutboxEvents-len(o.events))] {
		o.events = append(o.events, model.Announce(workspace, event))
	}
	o.changed[workspace] = true
	o.mu.Unlock()
	signal(o.ready)
	if len(out.Commands) > 0 {
		r.staleQueues.add(workspace)
	}
}

// publish flushes the outbox whenever it has something, and once more when ctx ends.
func (r *relay) publish(ctx context.Context) {
	flushCtx := context.WithoutCancel(ctx)
	for {
		select {
		case <-r.outbox.ready:
			r.flush(flushCtx)
		case <-ctx.Done():
			r.flush(flushCtx)
			return
		}
	}
}

// flush publishes and empties the outbox. What Redis does not accept is dropped.
func (r *relay) flush(ctx context.Context) {
	o := &r.outbox
	o.mu.Lock()
	events, changed := o.events, o.changed
	o.events, o.changed = nil, map[string]bool{}
	o.mu.Unlock()
	if len(changed) == 0 {
		return
	}
	_, err := r.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for _, event := range events {
			pipe.Publish(ctx, eventsPrefix+event.WorkspaceID, jsonx.Encode(event))
		}
		for workspace := range changed {
			pipe.Publish(ctx, wakePrefix+workspace, r.origin)
		}
		return nil
	})
	r.recordOutcome(err)
}

// listen calls wake for each wake-up from another process. A wake-up carries no state, since the woken server reads the
// store. So a lost or forged one changes only when that read happens.
func (r *relay) listen(ctx context.Context, wake func(string)) {
	subscription := r.client.PSubscribe(ctx, wakePrefix+"*")
	defer subscription.Close()
	messages := subscription.Channel() // it reconnects and subscribes again by itself
	for {
		select {
		case message := <-messages:
			if message.Payload != r.origin {
				wake(strings.TrimPrefix(message.Channel, wakePrefix))
			}
		case <-ctx.Done():
			return
		}
	}
}
