package runs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/webhook"
	"graphconductor/internal/base/jsonx"
)

// Value is the text of any JSON value.
//
// Definition (copied here by go generate):
//
//	type Value json.RawMessage
//
//	// MarshalJSON returns the text, or null if v is empty.
//	func (v Value) MarshalJSON() ([]byte, error)
//
//	// UnmarshalJSON keeps a copy of the text.
//	func (v *Value) UnmarshalJSON(text []byte) error
type Value = jsonx.Value

// Failure says why a run failed.
//
// Definition (copied here by go generate):
//
//	type Failure struct {
//		// Code is TIMEOUT, EXECUTION_ERROR, or a code chosen by whoever failed the run.
//		Code    string `json:"code,omitempty"`
//		Message string `json:"message,omitempty"`
//		// Details is any JSON that describes the failure further.
//		Details Value `json:"details,omitempty"`
//	}
type Failure = lifecycle.Failure

// Config holds the settings of one process. The zero value is valid.
type Config struct {
	// MaxConcurrent is how many root runs may be running or waiting at once in each workspace, or 0 for no limit.
	// If it is nil, each workspace keeps the cap that it had last.
	MaxConcurrent *int64
	// WebhookURL receives the webhook of each run that has no URL of its own.
	WebhookURL string
	// WebhookSecrets sign webhooks. Each is "whsec_" followed by at least 24 bytes in base64. Without a secret,
	// this process sends no webhooks.
	WebhookSecrets []string
	// WebhookAllow lists the host names, IP addresses and CIDR ranges that webhooks may be sent to although they
	// are not public.
	WebhookAllow []string
	// WebhookRetries are the pauses between attempts. If it is nil, five attempts are made in about half an hour.
	WebhookRetries []time.Duration
	// Passive turns off background work, which leaves deadlines, webhooks and workflows' alarms to other processes.
	Passive bool
}

// Check returns the error that [Open] would return for invalid settings, without needing an engine.
func (c Config) Check() error {
	_, err := c.newSender()
	return err
}

// newSender validates all the settings, and returns the webhook sender that they describe.
func (c Config) newSender() (*webhook.Sender, error) {
	if c.MaxConcurrent != nil && *c.MaxConcurrent < 0 {
		return nil, errors.New("the cap on concurrent runs must not be negative: use 0 for none")
	}
	if c.WebhookRetries == nil {
		c.WebhookRetries = []time.Duration{2 * time.Second, 10 * time.Second, 2 * time.Minute, 30 * time.Minute}
	}
	if slices.ContainsFunc(c.WebhookRetries, func(pause time.Duration) bool { return pause < 0 }) {
		return nil, errors.New("webhooks: a pause between attempts must not be negative")
	}
	sender, err := webhook.NewSender(c.WebhookSecrets, c.WebhookAllow, c.WebhookRetries)
	if err != nil {
		return nil, fmt.Errorf("webhooks: %w", err)
	}
	return sender, sender.CheckURL("the server's webhook URL", c.WebhookURL)
}

// Runs starts, ends and reads the runs of all of an engine's workspaces. It is safe for concurrent use.
type Runs struct{ manager *lifecycle.Manager }

// Open adds the runs layer to an engine and, unless config.Passive is set, starts its background work.
// Call [Runs.Close] before closing the engine.
func Open(ctx context.Context, engine *conductor.Engine, config Config) (*Runs, error) {
	sender, err := config.newSender()
	if err != nil {
		return nil, err
	}
	host := layer.NewHost(engine.LayerHandle())
	r := &Runs{&lifecycle.Manager{
		Host: host, Cap: config.MaxConcurrent, WebhookURL: config.WebhookURL, Webhooks: sender,
	}}
	if config.Passive {
		return r, nil
	}
	r.manager.Handle(lifecycle.DeadlineAlarm, func(uow *lifecycle.UnitOfWork, runID string) {
		if run := uow.Run(runID); run != nil {
			uow.Expire(run)
		}
	})
	r.manager.Handle(workerAlarm, func(uow *lifecycle.UnitOfWork, workerID string) {
		removeWorker(uow, workerID, "the worker's server stopped answering")
	})
	if sender.HasSecret() {
		sender.Register(host)
	}
	if err := r.applyCap(ctx); err != nil {
		return nil, err
	}
	host.Scheduler.Start(ctx)
	return r, nil
}

// applyCap stores the configured cap in each workspace that has runs, and starts the queued runs that fit under it.
func (r *Runs) applyCap(ctx context.Context) error {
	if r.manager.Cap == nil {
		return nil
	}
	workspaces, err := r.manager.Store.Workspaces(ctx)
	if err != nil {
		return err
	}
	// Loading the slots applies the manager's cap, and finalizing the unit of work does the rest.
	loadSlots := func(uow *lifecycle.UnitOfWork) (*lifecycle.Slots, error) { return uow.Slots(), nil }
	for _, workspace := range workspaces {
		if workspace.Runs == 0 {
			continue
		}
		if _, err := lifecycle.Write(ctx, r.manager, workspace.Name, loadSlots); err != nil {
			return err
		}
	}
	return nil
}

// Close stops the background work, including that of a workflows layer built on r, and waits for it to return.
// Nothing is lost: another process, or the next one to start, continues the work.
func (r *Runs) Close() { r.manager.Scheduler.Stop() }

// LayerHandle returns the handle through which the workflows package shares this layer's settings and scheduler.
// The handle has no exported fields or methods, and only an internal package can open it, so it is of no use to
// other programs and does not make the layer's internals part of the public API.
func (r *Runs) LayerHandle() lifecycle.ManagerHandle { return lifecycle.NewManagerHandle(r.manager) }

// checkWriter refuses a session whose role is read-only. action says in the refusal what it may not do.
func checkWriter(s *conductor.Session, action string) error {
	if !s.Identity().Role.Writes() {
		return model.Denied(s.Identity(), action)
	}
	return nil
}

// updateRun loads a run in a write transaction, checks that the session may control it, and calls work.
// verb names the operation in a refusal.
func updateRun[T any](
	ctx context.Context, r *Runs, s *conductor.Session, id, verb string,
	work func(*lifecycle.UnitOfWork, *lifecycle.Run) (T, error),
) (T, error) {
	var zero T
	if err := checkWriter(s, verb+" runs"); err != nil {
		return zero, err
	}
	if err := model.CheckName("correlation_id", id); err != nil {
		return zero, err
	}
	return lifecycle.Write(ctx, r.manager, s.Workspace(), func(uow *lifecycle.UnitOfWork) (T, error) {
		run := uow.Run(id)
		if run == nil {
			return zero, lifecycle.UnknownRun("correlation_id", id)
		}
		if err := uow.CheckControl(s.Identity(), run, verb); err != nil {
			return zero, err
		}
		return work(uow, run)
	})
}

// viewRun loads a run from a snapshot and calls query.
func viewRun[T any](
	ctx context.Context, r *Runs, s *conductor.Session, id string, query func(*lifecycle.UnitOfWork, *lifecycle.Run) T,
) (T, error) {
	return lifecycle.Read(ctx, r.manager, s.Workspace(), func(uow *lifecycle.UnitOfWork) (zero T, _ error) {
		run := uow.Run(id)
		if run == nil {
			return zero, lifecycle.UnknownRun("correlation_id", id)
		}
		return query(uow, run), nil
	})
}
