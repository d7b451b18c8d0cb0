package conductor

import (
	"context"
	"time"
)

// Observer hears of this process's work, for metrics. Its methods must be quick and safe for concurrent use.
type Observer interface {
	// Answered follows each command, revert, retry and claim. call is a command type or a tool's name.
	Answered(workspace, call string, status Status, took time.Duration)
	// Committed follows each transaction that holds events.
	Committed(workspace string, events int)
}

// Observe replaces the engine's observer.
func (e *Engine) Observe(observer Observer) { e.observer.Store(&observer) }

// observed reports a call's outcome to the observer.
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

// Ping reports whether the store answers.
func (e *Engine) Ping(ctx context.Context) error {
	_, _, err := e.store.Poll(ctx, nil)
	return e.refusal(err)
}
