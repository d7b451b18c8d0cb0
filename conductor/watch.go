package conductor

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"graphconductor/conductor/internal/model"
)

// Commits by other processes are found by polling the store. The shorter interval applies while someone is watching and
// Redis is not there to announce commits. The longer one is just short enough to run queued commands on time.
const (
	watchedPollInterval = 50 * time.Millisecond
	idlePollInterval    = 250 * time.Millisecond
)

// Watch returns a channel that receives the workspace's [Head] whenever any process changes it, until stop is called.
// The channel is never closed.
//
// A slow reader gets only the latest head, and does not delay writers. A head may arrive although nothing has changed,
// but every change made after Watch returns is followed by one. A purge of the workspace sends the zero Head.
func (s *Session) Watch() (heads <-chan Head, stop func()) { return s.engine.watchers.add(s.workspace) }

// awaitHead waits for a head that wanted accepts, and reports whether one came before the timeout or the end of ctx. It
// also returns true if the engine is closed, so that the caller tries again and gets the refusal that says so.
func (e *Engine) awaitHead(ctx context.Context, heads <-chan Head, timeout time.Duration, wanted func(Head) bool) bool {
	timedOut := time.After(timeout)
	for {
		select {
		case head := <-heads:
			if wanted(head) {
				return true
			}
		case <-e.closed:
			return true
		case <-timedOut:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// watchers holds the channels that Watch has handed out in this process.
type watchers struct {
	mu sync.Mutex
	// last maps each workspace to its watchers' channels, and each channel to the head that was last sent on it.
	last map[string]map[chan Head]Head
	// pollNow ends the wait for the next poll.
	pollNow chan struct{}
}

func newWatchers() *watchers {
	return &watchers{last: map[string]map[chan Head]Head{}, pollNow: make(chan struct{}, 1)}
}

// add registers a watcher, and returns its channel and the function that removes it.
func (w *watchers) add(workspace string) (<-chan Head, func()) {
	heads := make(chan Head, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.last[workspace] == nil {
		w.last[workspace] = map[chan Head]Head{}
		w.pollSoon()
	}
	w.last[workspace][heads] = Head{}
	return heads, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.last[workspace], heads)
		if len(w.last[workspace]) == 0 {
			delete(w.last, workspace)
		}
	}
}

// wake triggers a poll if the workspace is being watched. It is for changes whose new head this process does not know.
func (w *watchers) wake(workspace string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.last[workspace] != nil {
		w.pollSoon()
	}
}

func (w *watchers) pollSoon() {
	select {
	case w.pollNow <- struct{}{}:
	default:
	}
}

// publish sends a head to each of the workspace's watchers for which it is new.
func (w *watchers) publish(workspace string, head Head) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for heads, last := range w.last[workspace] {
		if isLater(head, last) {
			w.send(workspace, heads, head)
		}
	}
}

// send replaces any unread head in the channel, and so never blocks. The caller must hold w.mu.
func (w *watchers) send(workspace string, heads chan Head, head Head) {
	w.last[workspace][heads] = head
	select {
	case <-heads:
	default:
	}
	heads <- head
}

// notifyPurged sends the zero Head to the watchers of each workspace that existed before a poll which did not find it.
func (w *watchers) notifyPurged(existed map[string]bool, found []model.Workspace) {
	missing := maps.Clone(existed)
	for _, workspace := range found {
		delete(missing, workspace.Name)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for workspace, purged := range missing {
		if !purged {
			continue
		}
		for heads := range w.last[workspace] {
			w.send(workspace, heads, Head{})
		}
	}
}

// isLater reports whether head is newer than last. It may not be, because a commit can overtake the result of a poll.
// No field of a head decreases except after a purge, and a workspace that is created again starts at higher revisions.
func isLater(head, last Head) bool {
	return head.Seq > last.Seq || head.Claims > last.Claims || head.Freed > last.Freed ||
		head.Commands > last.Commands || head.Types > last.Types || head.Runs > last.Runs
}

// workspaces maps each watched workspace to whether it is known to exist.
func (w *watchers) workspaces() map[string]bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	exists := make(map[string]bool, len(w.last))
	for workspace, sent := range w.last {
		for _, head := range sent {
			exists[workspace] = exists[workspace] || head != Head{}
		}
	}
	return exists
}

// poll reads the store until ctx ends. It passes other processes' commits on to the watchers, and starts a sweep of
// each workspace in which a claim or a queued command is due. A non-zero fixedInterval replaces the usual intervals.
func (e *Engine) poll(ctx context.Context, fixedInterval time.Duration) {
	failing := false
	for {
		watched := e.watchers.workspaces()
		found, now, err := e.store.Poll(ctx, slices.Collect(maps.Keys(watched)))
		if err != nil && !failing && ctx.Err() == nil {
			e.log.Warn("polling the store failed; retrying", "error", err)
		}
		failing = err != nil
		if !failing {
			e.watchers.notifyPurged(watched, found)
		}
		for _, workspace := range found {
			e.watchers.publish(workspace.Name, workspace.Head)
			if workspace.DueAt != 0 && workspace.DueAt <= now {
				e.sequencer.Sweep(workspace.Name)
			}
		}
		interval := idlePollInterval
		if len(watched) > 0 && (e.relay == nil || e.relay.Err() != nil) {
			interval = watchedPollInterval
		}
		select {
		case <-ctx.Done():
			return
		case <-e.watchers.pollNow:
		case <-time.After(cmp.Or(fixedInterval, interval)):
		}
	}
}
