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

// Other processes' commits are found by polling: often while someone waits and no Redis
// wakes them, and otherwise just often enough to run queued commands on time.
const (
	watchedPoll = 50 * time.Millisecond
	idlePoll    = 250 * time.Millisecond
)

// Watch delivers the workspace's head whenever it moves, by any process, until stop is called.
// A slow reader gets only the latest and holds up no writer. A value may come with no change;
// but no change after Watch returns goes without a value. A purge gives the zero Head.
func (s *Session) Watch() (heads <-chan Head, stop func()) { return s.engine.watchers.add(s.workspace) }

type watchers struct {
	mu sync.Mutex
	// last holds, by workspace, what each watcher was sent last.
	last map[string]map[chan Head]Head
	// nudge cuts the wait for the next poll short.
	nudge chan struct{}
}

func newWatchers() *watchers {
	return &watchers{last: map[string]map[chan Head]Head{}, nudge: make(chan struct{}, 1)}
}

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
		if delete(w.last[workspace], heads); len(w.last[workspace]) == 0 {
			delete(w.last, workspace)
		}
	}
}

// wake follows another process's commit.
func (w *watchers) wake(workspace string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.last[workspace] != nil {
		w.pollSoon()
	}
}

func (w *watchers) pollSoon() {
	select {
	case w.nudge <- struct{}{}:
	default:
	}
}

func (w *watchers) publish(workspace string, head Head) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for heads, last := range w.last[workspace] {
		if isLater(head, last) {
			w.send(workspace, heads, head)
		}
	}
}

// send needs w.mu.
func (w *watchers) send(workspace string, heads chan Head, head Head) {
	w.last[workspace][heads] = head
	select {
	case <-heads:
	default:
	}
	heads <- head
}

// forgetMissing tells the watchers of each workspace that existed before a poll, and was not found by it.
func (w *watchers) forgetMissing(existed map[string]bool, found []model.Workspace) {
	existed = maps.Clone(existed)
	for _, workspace := range found {
		existed[workspace.Name] = false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for workspace, purged := range existed {
		for heads := range w.last[workspace] {
			if purged {
				w.send(workspace, heads, Head{})
			}
		}
	}
}

// isLater tells news from a poll that a commit overtook. No part of a head falls, except
// after a purge, and the revisions of the workspace made next start higher.
func isLater(head, last Head) bool {
	return head.Seq > last.Seq || head.Claims > last.Claims || head.Freed > last.Freed || head.Commands > last.Commands || head.Types > last.Types ||
		head.Runs > last.Runs
}

// workspaces tells for each watched workspace whether it is known to exist.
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

func (e *Engine) poll(ctx context.Context, every time.Duration) {
	failing := false
	for {
		watched := e.watchers.workspaces()
		found, now, err := e.store.Poll(ctx, slices.Collect(maps.Keys(watched)))
		if err != nil && !failing && ctx.Err() == nil {
			e.log.Warn("cannot poll the store; trying on", "error", err)
		}
		if failing = err != nil; !failing {
			e.watchers.forgetMissing(watched, found)
		}
		for _, workspace := range found {
			e.watchers.publish(workspace.Name, workspace.Head)
			if workspace.DueAt != 0 && workspace.DueAt <= now {
				e.sequencer.Sweep(workspace.Name)
			}
		}
		pause := idlePoll
		if len(watched) > 0 && (e.relay == nil || e.relay.Err() != nil) {
			pause = watchedPoll
		}
		select {
		case <-ctx.Done():
			return
		case <-e.watchers.nudge:
		case <-time.After(cmp.Or(every, pause)):
		}
	}
}
