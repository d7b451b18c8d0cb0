package lifecycle

import (
	"context"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/webhook"
)

// Manager holds what one process needs to manage the runs of every workspace: its host and its settings.
type Manager struct {
	*layer.Host
	// Cap limits each workspace's active root runs, and 0 means no limit. If it is nil, each workspace keeps the
	// cap that it has stored.
	Cap *int64
	// WebhookURL is the default for runs that have no URL of their own.
	WebhookURL string
	Webhooks   *webhook.Sender
}

// ManagerHandle carries a Manager through the public API without exposing it. It must never get an exported field
// or method, because programs outside this module could use that.
type ManagerHandle struct{ manager *Manager }

// NewManagerHandle wraps a Manager in a handle, which ManagerOf opens.
func NewManagerHandle(m *Manager) ManagerHandle { return ManagerHandle{m} }

// ManagerOf returns the Manager that a handle wraps.
func ManagerOf(handle ManagerHandle) *Manager { return handle.manager }

// Read runs query on one snapshot of a workspace's runs.
func Read[T any](ctx context.Context, m *Manager, workspace string, query func(*UnitOfWork) (T, error)) (T, error) {
	return layer.Read(ctx, m.Host, workspace, func(tx *layer.Tx) (T, error) { return query(newUnitOfWork(m, tx)) })
}

// Write runs work on a workspace's runs, and finalizes its changes in the same transaction.
// The rules of layer.Write apply to work.
func Write[T any](ctx context.Context, m *Manager, workspace string, work func(*UnitOfWork) (T, error)) (T, error) {
	return layer.Write(ctx, m.Host, workspace, func(tx *layer.Tx) (reply T, err error) {
		m.apply(tx, func(uow *UnitOfWork) bool {
			reply, err = work(uow)
			return err == nil
		})
		return reply, err
	})
}

// Handle registers a handler for a kind of alarm. The handler's changes are finalized in the alarm's transaction.
func (m *Manager) Handle(kind string, handler func(uow *UnitOfWork, subject string)) {
	m.Scheduler.Handle(kind, func(tx *layer.Tx, subject string) {
		m.apply(tx, func(uow *UnitOfWork) bool {
			handler(uow, subject)
			return true
		})
	})
}

// apply runs work in a new unit of work, and finalizes the unit if work reports success.
func (m *Manager) apply(tx *layer.Tx, work func(*UnitOfWork) (ok bool)) {
	uow := newUnitOfWork(m, tx)
	if work(uow) {
		uow.Finalize()
	}
}
