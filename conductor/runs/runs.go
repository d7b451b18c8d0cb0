// Package runs gives runs a life cycle: a cap, a call graph, deadlines, aborts, webhooks and remote
// operations. It is a layer on the engine; a correlation id that was never started stays a plain label.
//
// Every error from a method that takes a session is a *conductor.Error.
package runs

import (
	"cmp"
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

// Value is any JSON, as its text.
type Value = jsonx.Value

// Failure is why a run failed.
type Failure = lifecycle.Failure

// Config holds one process's settings.
type Config struct {
	// MaxConcurrent caps each workspace's root runs that are running or waiting; 0 is no cap.
	// With nil, a workspace keeps the cap that it had last.
	MaxConcurrent *int64
	// WebhookURL is told of the end of each run that is started here and names no URL of its own.
	WebhookURL string
	// WebhookSecrets sign deliveries. Without one, this process makes none.
	WebhookSecrets []string
	// WebhookAllow lists host names, addresses and ranges that may be reached although they are not public.
	WebhookAllow []string
	// WebhookRetries are the pauses between attempts. Nil gives five attempts in about half an hour.
	WebhookRetries []time.Duration
	// Passive leaves deadlines and deliveries to other processes.
	Passive bool
}

func (c Config) sender() (*webhook.Sender, error) {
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

// Check refuses settings that cannot work.
func (c Config) Check() error {
	_, err := c.sender()
	return err
}

// Runs is safe for concurrent use.
type Runs struct{ keeper *lifecycle.Keeper }

func init() {
	lifecycle.KeeperOf = func(runs any) *lifecycle.Keeper { return runs.(*Runs).keeper }
}

// Open adds the layer to an engine. Close it before the engine.
func Open(ctx context.Context, engine *conductor.Engine, config Config) (*Runs, error) {
	sender, err := config.sender()
	if err != nil {
		return nil, err
	}
	host := layer.HostOf(engine)
	host.Clock = layer.NewClock(host)
	r := &Runs{&lifecycle.Keeper{Host: host, Cap: config.MaxConcurrent, WebhookURL: config.WebhookURL, Webhooks: sender}}
	if config.Passive {
		return r, nil
	}
	r.keeper.Handle(lifecycle.DeadlineAlarm, func(book *lifecycle.Book, id string) func(context.Context) {
		if run := book.Run(id); run != nil {
			book.Expire(run)
		}
		return nil
	})
	r.keeper.Handle(workerAlarm, func(book *lifecycle.Book, id string) func(context.Context) {
		dropWorker(book, id, "the worker's server stopped answering")
		return nil
	})
	if sender.Signs() {
		host.Clock.Handle(webhook.Alarm, sender.Deliver(host))
	}
	if err := r.applyCap(ctx); err != nil {
		return nil, err
	}
	host.Clock.Start(ctx)
	return r, nil
}

// applyCap starts the runs that a raised cap has room for.
func (r *Runs) applyCap(ctx context.Context) error {
	if r.keeper.Cap == nil {
		return nil
	}
	workspaces, err := r.keeper.Store.Workspaces(ctx)
	for _, workspace := range workspaces {
		if workspace.Runs != 0 && err == nil {
			_, err = lifecycle.Write(ctx, r.keeper, workspace.Name, func(book *lifecycle.Book) (*lifecycle.Slots, error) { return book.Slots(), nil })
		}
	}
	return err
}

// Close ends the background work. Another process, or the next, takes it up.
func (r *Runs) Close() { r.keeper.Clock.Stop() }

func mustWrite(s *conductor.Session, action string) error {
	if !s.Identity().Role.Writes() {
		return model.Denied(s.Identity(), action)
	}
	return nil
}

// control runs work on a run that the session may end or move.
func control[T any](ctx context.Context, r *Runs, s *conductor.Session, id, verb string, work func(*lifecycle.Book, *lifecycle.Run) (T, error)) (none T, _ error) {
	if err := cmp.Or(mustWrite(s, verb+" runs"), model.CheckName("correlation_id", id)); err != nil {
		return none, err
	}
	return lifecycle.Write(ctx, r.keeper, s.Workspace(), func(book *lifecycle.Book) (T, error) {
		run := book.Run(id)
		if run == nil {
			return none, lifecycle.Unknown("correlation_id", id)
		}
		if err := book.MayControl(s.Identity(), run, verb); err != nil {
			return none, err
		}
		return work(book, run)
	})
}
