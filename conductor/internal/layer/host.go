// Package layer provides what the runs and workflows packages are built on: transactions that hold a workspace's
// lock and share the engine's group commit, and durable alarms that run a handler at a given time.
package layer

import (
	"context"
	"log/slog"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/store"
)

// Engine holds the parts of a conductor.Engine that layers use.
type Engine struct {
	Store     *store.Store
	Sequencer *sequencer.Sequencer
	Log       *slog.Logger
	// Refusal converts any error into one that is safe to return to a caller.
	Refusal func(error) error
	// Watch subscribes to a workspace's commits until stop is called.
	Watch func(workspace string) (heads <-chan model.Head, stop func())
	// Closed is closed when the engine has shut down.
	Closed <-chan struct{}
}

// EngineHandle carries an Engine through the public API without exposing it. It must never get an exported field
// or method, because programs outside this module could use that.
type EngineHandle struct{ engine Engine }

// NewEngineHandle wraps an Engine in a handle, which NewHost opens.
func NewEngineHandle(engine Engine) EngineHandle { return EngineHandle{engine} }

// Host is an engine together with an alarm scheduler. Each runs.Runs has its own Host, and shares it with the
// workflows layer that is built on it.
type Host struct {
	Engine
	Scheduler *Scheduler
}

// NewHost returns a host on the handle's engine, with a new scheduler that has not been started.
func NewHost(handle EngineHandle) *Host {
	host := &Host{Engine: handle.engine}
	host.Scheduler = newScheduler(host)
	return host
}

// minCheckInterval is the shortest time between two checks of one waiter. It limits the load that waiters put on
// a busy workspace.
const minCheckInterval = 10 * time.Millisecond

// WaitUntil calls check at once, and again after each commit that may have changed a run or workflow in the
// workspace. It returns when check reports done or fails, or when the timeout passes, which is not an error.
func (h *Host) WaitUntil(
	ctx context.Context, workspace string, timeout time.Duration, check func() (done bool, err error),
) error {
	if timeout <= 0 {
		_, err := check()
		return err
	}
	heads, stop := h.Watch(workspace)
	defer stop()
	timedOut := time.After(timeout)
	revision := int64(-1)
	for {
		if done, err := check(); done || err != nil {
			return err
		}
		nextCheck := time.After(minCheckInterval)
		checkedRevision := revision
		for revision == checkedRevision {
			select {
			case head := <-heads:
				revision = head.Runs
			case <-h.Closed:
				return h.Refusal(context.Canceled)
			case <-ctx.Done():
				return h.Refusal(ctx.Err())
			case <-timedOut:
				return nil
			}
		}
		<-nextCheck
	}
}
