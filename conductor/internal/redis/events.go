package redis

import (
	"context"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// outboxEvents bounds what waits for a slow Redis. Subscribers find what is dropped by the gap in seq.
const outboxEvents = 100_000

type outbox struct {
	mu     sync.Mutex
	events []model.Announcement
	// moved holds the workspaces with commits that other servers have not heard of.
	moved map[string]bool
	ready chan struct{}
}

func newOutbox() outbox { return outbox{moved: map[string]bool{}, ready: make(chan struct{}, 1)} }

// Committed takes one of this process's commits. It does not block.
func (r *relay) Committed(workspace string, out *model.Writes) {
	o := &r.outbox
	o.mu.Lock()
	for _, event := range out.Events[:min(len(out.Events), outboxEvents-len(o.events))] {
		o.events = append(o.events, model.Announce(workspace, event))
	}
	o.moved[workspace] = true
	o.mu.Unlock()
	signal(o.ready)
	if len(out.Commands) > 0 {
		r.queues.touch(workspace)
	}
}

func (r *relay) publish(ctx context.Context) {
	for open := true; open; {
		select {
		case <-r.outbox.ready:
		case <-ctx.Done():
			open = false
		}
		r.flush(context.WithoutCancel(ctx))
	}
}

func (r *relay) flush(ctx context.Context) {
	o := &r.outbox
	o.mu.Lock()
	events, moved := o.events, o.moved
	o.events, o.moved = nil, map[string]bool{}
	o.mu.Unlock()
	if len(moved) == 0 {
		return
	}
	_, err := r.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for _, event := range events {
			pipe.Publish(ctx, eventsPrefix+event.WorkspaceID, jsonx.Encode(event))
		}
		for workspace := range moved {
			pipe.Publish(ctx, wakePrefix+workspace, r.origin)
		}
		return nil
	})
	r.note(err)
}

// listen passes on wake-ups. They carry no state: the woken server asks the store, so a lost or
// forged one only changes when it does.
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
