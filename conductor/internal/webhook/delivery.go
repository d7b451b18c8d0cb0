package webhook

import (
	"context"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
)

// Alarm is the kind whose subject is a delivery.
const Alarm = "webhook"

// States of a delivery.
const (
	Pending   = "pending"
	Delivered = "delivered"
	Failed    = "failed"
)

// attemptLease is when an attempt counts as lost with its process.
const attemptLease = sendTimeout + 5*time.Second

// Delivery is one notice. Its JSON is stored.
type Delivery struct {
	ID      string `json:"id"`
	RunID   string `json:"run_id"`
	Ordinal int64  `json:"ordinal"`
	Event   string `json:"event"`
	URL     string `json:"url"`
	Payload string `json:"payload"`
	State   string `json:"state"`
	// Begun numbers the attempts. Only those that Failures counts use up the retries, so that a
	// crash cannot lose a notice.
	Begun    int64 `json:"begun,omitempty"`
	Failures int   `json:"failures,omitempty"`
}

// Attempt is one try. Its JSON is stored.
type Attempt struct {
	Attempt    int64     `json:"attempt"`
	At         time.Time `json:"at"`
	StatusCode int       `json:"status_code,omitempty"`
	Error      string    `json:"error,omitempty"`
	Seconds    float64   `json:"duration_seconds,omitempty"`
}

func (d *Delivery) save(tx *layer.Tx) { tx.Put(store.WebhookDeliveries, d.ID, d.RunID, d.Ordinal, d) }

func load(tx *layer.Tx, id string) *Delivery {
	return layer.Record[Delivery](tx, "SELECT record FROM webhook_deliveries WHERE workspace = $1 AND delivery_id = $2", id)
}

// Enqueue stores a notice about a run. fields is an object, whose members join the payload.
func Enqueue(tx *layer.Tx, runID, url, event string, fields any) {
	d := &Delivery{ID: "msg_" + model.NewNonce() + model.NewNonce(), RunID: runID, Ordinal: tx.State.NextOrdinal(), Event: event, URL: url, State: Pending}
	payload := jsonx.ParseObject("")
	for _, member := range [][2]string{{"event", event}, {"delivery_id", d.ID}, {"workspace_id", tx.Workspace.Name}, {"correlation_id", runID}} {
		payload.Set(member[0], jsonx.Quote(member[1]))
	}
	for name, value := range jsonx.Members(jsonx.Encode(fields)) {
		payload.Set(name, value)
	}
	d.Payload = payload.String()
	d.save(tx)
	tx.SetAlarm(Alarm, d.ID, tx.Now)
}

// OfRun returns a run's latest deliveries, newest first.
func OfRun(tx *layer.Tx, runID string, limit int64) []*Delivery {
	return layer.Records[Delivery](tx, "SELECT record FROM webhook_deliveries WHERE workspace = $1 AND correlation_id = $2 ORDER BY ordinal DESC LIMIT $3", runID, limit)
}

// Attempts returns a delivery's tries, oldest first.
func (d *Delivery) Attempts(tx *layer.Tx) []*Attempt {
	return layer.Records[Attempt](tx, "SELECT record FROM webhook_attempts WHERE workspace = $1 AND delivery_id = $2 ORDER BY attempt", d.ID)
}

// Deliver returns the handler of Alarm.
func (s *Sender) Deliver(host *layer.Host) layer.Handler {
	return func(tx *layer.Tx, id string) func(context.Context) {
		d := load(tx, id)
		if d == nil || d.State != Pending {
			return nil
		}
		d.Begun++
		d.save(tx)
		attempt := Attempt{Attempt: d.Begun, At: tx.Now.Time(), Error: "no outcome yet: it is under way, or its server stopped"}
		tx.Put(store.WebhookAttempts, d.ID, d.Begun, attempt)
		tx.SetAlarm(Alarm, d.ID, tx.Now.Add(attemptLease))
		workspace := tx.Workspace.Name
		return func(ctx context.Context) { s.attempt(ctx, host, workspace, d, attempt) }
	}
}

func (s *Sender) attempt(ctx context.Context, host *layer.Host, workspace string, d *Delivery, attempt Attempt) {
	start := time.Now()
	result := s.post(ctx, d)
	interrupted := result.code == 0 && ctx.Err() != nil
	if attempt.StatusCode, attempt.Error, attempt.Seconds = result.code, result.problem, time.Since(start).Seconds(); interrupted {
		attempt.Error = "its server stopped"
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), sendTimeout)
	defer cancel()
	// If this is not stored, the lease runs out and the notice is sent again.
	state, _ := layer.Write(ctx, host, workspace, func(tx *layer.Tx) (string, error) {
		return s.record(tx, d.ID, attempt, result, interrupted), nil
	})
	if state == Failed {
		host.Log.Warn("a webhook was given up", "workspace", workspace, "correlation_id", d.RunID, "to", Redact(d.URL), "error", attempt.Error)
	}
}

func (s *Sender) record(tx *layer.Tx, id string, attempt Attempt, result outcome, interrupted bool) (state string) {
	d := load(tx, id)
	if d == nil {
		return "" // purged
	}
	tx.Put(store.WebhookAttempts, d.ID, attempt.Attempt, attempt)
	switch {
	case result.problem == "":
		d.State = Delivered
	case d.State != Pending || d.Begun != attempt.Attempt:
		return "" // another attempt has taken over
	case interrupted:
		tx.SetAlarm(Alarm, d.ID, tx.Now)
	case result.retry && d.Failures < len(s.delays):
		tx.SetAlarm(Alarm, d.ID, tx.Now.Add(s.delays[d.Failures]))
		d.Failures++
	default:
		d.State = Failed
	}
	if d.save(tx); d.State != Pending {
		tx.ClearAlarm(Alarm, d.ID)
	}
	return d.State
}
