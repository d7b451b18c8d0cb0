package conductor

import (
	"context"
	"time"
)

// Observer is notified of the work that this process does, so that it can keep metrics. Its methods must return quickly
// and be safe for concurrent use.
type Observer interface {
	// Answered is called after each command, revert, retry and claim. call is a command type or the name of a tool.
	Answered(workspace, call string, status Status, took time.Duration)
	// Committed is called after each transaction that adds events, with their number.
	Committed(workspace string, events int)
}

// Observe sets the engine's observer, replacing any earlier one.
func (e *Engine) Observe(observer Observer) { e.observer.Store(&observer) }

// observed calls answer, and reports its status and duration to the observer, if there is one.
func observed[T any](s *Session, call string, answer func() (T, error)) (T, error) {
	observer := s.engine.observer.Load()
	if observer == nil {
		return answer()
	}
	start := time.Now()
	reply, err := answer()
	status := StatusOf(err)
	if result, hasStatus := any(reply).(*Result); hasStatus && result != nil {
		status = result.Status
	}
	(*observer).Answered(s.workspace, call, status, time.Since(start))
	return reply, err
}

// Ping returns an error if the store does not answer.
func (e *Engine) Ping(ctx context.Context) error {
	_, _, err := e.store.Poll(ctx, nil)
	return e.refusal(err)
}
