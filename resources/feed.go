package resources

import (
	"context"
	"time"

	"graphconductor/conductor"
)

const (
	// A feed rests between rounds, so that a burst of commits costs one read of each topic.
	// It rests restFactor times as long as it worked, within these bounds.
	leastRest  = 100 * time.Millisecond
	mostRest   = 10 * time.Second
	restFactor = 9
	// retryAfter is the wait before a failed read or a full buffer is tried again.
	retryAfter = 250 * time.Millisecond
	// spanningRest paces what spans workspaces. That is polled: a new workspace has no head to watch.
	spanningRest = time.Second
)

// feed checks the subscribed topics of one workspace, or with no name those that span workspaces.
type feed struct {
	topics map[topic]map[*subscription]bool
	woken  chan struct{}
	stop   context.CancelFunc
}

func (f *feed) wake() {
	select {
	case f.woken <- struct{}{}:
	default:
	}
}

func (h *hub) startFeed(first *subscription) *feed {
	ctx, stop := context.WithCancel(context.Background())
	f := &feed{topics: map[topic]map[*subscription]bool{}, woken: make(chan struct{}, 1), stop: stop}
	if first.topic.workspace == "" {
		h.running.Go(func() { h.poll(ctx, f) })
	} else {
		h.running.Go(func() { h.watch(ctx, f, first.session) })
	}
	return f
}

func (h *hub) poll(ctx context.Context, f *feed) {
	for began := time.Now(); rest(ctx, began, spanningRest); {
		began = time.Now()
		h.round(ctx, f, conductor.Head{})
	}
}

func (h *hub) watch(ctx context.Context, f *feed, session *conductor.Session) {
	heads, stop := session.Watch()
	defer stop()
	var head conductor.Head
	for {
		began := time.Now()
		var retry <-chan time.Time
		if !h.round(ctx, f, head) {
			retry = time.After(retryAfter)
		}
		if !rest(ctx, began, leastRest) {
			return
		}
		select {
		case head = <-heads:
		case <-f.woken:
		case <-retry:
		case <-ctx.Done():
			return
		}
	}
}

// rest reports whether the feed should go on.
func rest(ctx context.Context, began time.Time, least time.Duration) bool {
	select {
	case <-time.After(min(max(restFactor*time.Since(began), least), mostRest)):
		return true
	case <-ctx.Done():
		return false
	}
}

// round reads once each topic that may have changed, and notifies. It reports whether all is done.
func (h *hub) round(ctx context.Context, f *feed, head conductor.Head) bool {
	done := true
	for about, subscriptions := range h.due(f, head) {
		sum, known := h.fingerprint(ctx, subscriptions[0].who, about)
		if !known {
			done = false
			continue
		}
		h.mu.Lock()
		for _, s := range subscriptions {
			s.pending, s.seen, s.checkedAt = s.pending || s.seen != sum, sum, &head
		}
		h.mu.Unlock()
	}
	return h.deliver(f) && done
}

// due picks the subscriptions before anything is read, so that no read is older than their start.
func (h *hub) due(f *feed, head conductor.Head) map[topic][]*subscription {
	h.mu.Lock()
	defer h.mu.Unlock()
	due := map[topic][]*subscription{}
	for about, subscriptions := range f.topics {
		for s := range subscriptions {
			if k := about.kind; k == nil || s.checkedAt == nil || k.moves(*s.checkedAt) != k.moves(head) {
				due[about] = append(due[about], s)
			}
		}
	}
	return due
}

// deliver sends what is pending, and reports whether nothing is left.
func (h *hub) deliver(f *feed) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	done := true
	for _, subscriptions := range f.topics {
		for s := range subscriptions {
			s.pending = s.pending && !s.send()
			done = done && !s.pending
		}
	}
	return done
}
