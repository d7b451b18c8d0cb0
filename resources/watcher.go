package resources

import (
	"context"
	"time"

	"graphconductor/conductor"
)

const (
	// A watcher pauses between checks, so that a burst of commits costs one read of each topic. The pause is
	// pauseFactor times as long as the check took, but at least minPause and at most maxPause.
	minPause    = 100 * time.Millisecond
	maxPause    = 10 * time.Second
	pauseFactor = 9
	// retryInterval is the wait before a failed read, or a send to a full buffer, is tried again.
	retryInterval = 250 * time.Millisecond
	// pollInterval is the shortest pause for topics that span workspaces. They are polled, because a workspace that
	// does not exist yet has no head to watch.
	pollInterval = time.Second
)

// watcher checks the subscribed topics of one workspace for changes. The watcher for the empty workspace name checks
// the topics that span workspaces.
type watcher struct {
	topics map[topic]map[*subscription]bool
	woken  chan struct{}
	stop   context.CancelFunc
}

func (w *watcher) wake() {
	select {
	case w.woken <- struct{}{}:
	default:
	}
}

func (h *hub) startWatcher(first *subscription) *watcher {
	ctx, stop := context.WithCancel(context.Background())
	w := &watcher{topics: map[topic]map[*subscription]bool{}, woken: make(chan struct{}, 1), stop: stop}
	if first.topic.workspace == "" {
		h.running.Go(func() { h.poll(ctx, w) })
	} else {
		h.running.Go(func() { h.watch(ctx, w, first.session) })
	}
	return w
}

func (h *hub) poll(ctx context.Context, w *watcher) {
	began := time.Now()
	for pause(ctx, began, pollInterval) {
		began = time.Now()
		h.checkAndNotify(ctx, w, conductor.Head{})
	}
}

// watch checks a workspace's topics whenever its head changes or the watcher is woken.
func (h *hub) watch(ctx context.Context, w *watcher, session *conductor.Session) {
	heads, stop := session.Watch()
	defer stop()
	var head conductor.Head
	for {
		began := time.Now()
		var retry <-chan time.Time
		if !h.checkAndNotify(ctx, w, head) {
			retry = time.After(retryInterval)
		}
		if !pause(ctx, began, minPause) {
			return
		}
		select {
		case head = <-heads:
		case <-w.woken:
		case <-retry:
		case <-ctx.Done():
			return
		}
	}
}

// pause waits after a check that started at began. It returns false if ctx is cancelled first.
func pause(ctx context.Context, began time.Time, minimum time.Duration) bool {
	select {
	case <-time.After(min(max(pauseFactor*time.Since(began), minimum), maxPause)):
		return true
	case <-ctx.Done():
		return false
	}
}

// checkAndNotify reads each topic that may have changed, once for all its subscribers, and sends the notifications.
// It returns false if a read or a send must be tried again.
func (h *hub) checkAndNotify(ctx context.Context, w *watcher, head conductor.Head) bool {
	done := true
	for about, subscriptions := range h.staleSubscriptions(w, head) {
		sum, known := h.readDigest(ctx, subscriptions[0].who, about)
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
	return h.deliver(w) && done
}

// staleSubscriptions returns the subscriptions whose content may have changed since they were last checked. They are
// picked before anything is read, so that none is compared with a read from before it started.
func (h *hub) staleSubscriptions(w *watcher, head conductor.Head) map[topic][]*subscription {
	h.mu.Lock()
	defer h.mu.Unlock()
	stale := map[topic][]*subscription{}
	for about, subscriptions := range w.topics {
		for s := range subscriptions {
			if k := about.kind; k == nil || s.checkedAt == nil || k.relevant(*s.checkedAt) != k.relevant(head) {
				stale[about] = append(stale[about], s)
			}
		}
	}
	return stale
}

// deliver sends the pending notifications, and reports whether it sent them all.
func (h *hub) deliver(w *watcher) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	done := true
	for _, subscriptions := range w.topics {
		for s := range subscriptions {
			if s.pending && s.send() {
				s.pending = false
			}
			done = done && !s.pending
		}
	}
	return done
}
