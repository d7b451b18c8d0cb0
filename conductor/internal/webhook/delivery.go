package webhook

import (
	"context"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
)

// Alarm is the kind of alarm that starts a delivery's next attempt. Its subject is the delivery's id.
const Alarm = "webhook"

// Values of Delivery.State.
const (
	Pending   = "pending"
	Delivered = "delivered"
	Failed    = "failed"
)

// attemptLease is how long an attempt may go without a recorded outcome. After that its process is assumed to have
// died, and any process makes a new attempt.
const attemptLease = sendTimeout + 5*time.Second

// Delivery is one webhook message and the state of sending it. It is stored as JSON.
type Delivery struct {
	ID      string `json:"id"`
	RunID   string `json:"run_id"`
	Ordinal int64  `json:"ordinal"`
	Event   string `json:"event"`
	URL     string `json:"url"`
	Payload string `json:"payload"`
	State   string `json:"state"`
	// Begun counts the attempts that have been started.
	Begun int64 `json:"begun,omitempty"`
	// Failures counts the retries that have been used. An attempt that is cut short by a crash or a shutdown uses
	// none, so that crashes cannot lose a message.
	Failures int `json:"failures,omitempty"`
}

// Attempt is one try at sending a webhook. It is stored as JSON.
type Attempt struct {
	// Attempt is the attempt's number, starting at 1.
	Attempt int64     `json:"attempt"`
	At      time.Time `json:"at"`
	// StatusCode is the receiver's HTTP status, or 0 if there was no response.
	StatusCode int `json:"status_code,omitempty"`
	// Error is empty if the attempt succeeded.
	Error string `json:"error,omitempty"`
	// Seconds is how long the attempt took.
	Seconds float64 `json:"duration_seconds,omitempty"`
}

func (d *Delivery) save(tx *layer.Tx) { tx.Put(store.WebhookDeliveries, d.ID, d.RunID, d.Ordinal, d) }

func loadDelivery(tx *layer.Tx, id string) *Delivery {
	const query = "SELECT record FROM webhook_deliveries WHERE workspace = $1 AND delivery_id = $2"
	return layer.Record[Delivery](tx, query, id)
}

// Enqueue stores a message about a run, to be sent after the commit. fields must encode as a JSON object, whose
// members are added to the payload.
func Enqueue(tx *layer.Tx, runID, url, event string, fields any) {
	d := &Delivery{
		ID:      "msg_" + model.NewNonce() + model.NewNonce(),
		RunID:   runID,
		Ordinal: tx.State.NextOrdinal(),
		Event:   event,
		URL:     url,
		State:   Pending,
	}
	payload := jsonx.ParseObject("")
	payload.Set("event", jsonx.Quote(event))
	payload.Set("delivery_id", jsonx.Quote(d.ID))
	payload.Set("workspace_id", jsonx.Quote(tx.Workspace.Name))
	payload.Set("correlation_id", jsonx.Quote(runID))
	for name, value := range jsonx.Members(jsonx.Encode(fields)) {
		payload.Set(name, value)
	}
	d.Payload = payload.String()
	d.save(tx)
	tx.SetAlarm(Alarm, d.ID, tx.Now)
}

// DeliveriesOf returns a run's latest deliveries, newest first.
func DeliveriesOf(tx *layer.Tx, runID string, limit int64) []*Delivery {
	return layer.Records[Delivery](tx, "SELECT record FROM webhook_deliveries "+
		"WHERE workspace = $1 AND correlation_id = $2 ORDER BY ordinal DESC LIMIT $3", runID, limit)
}

// Attempts returns a delivery's attempts, oldest first.
func (d *Delivery) Attempts(tx *layer.Tx) []*Attempt {
	const query = "SELECT record FROM webhook_attempts WHERE workspace = $1 AND delivery_id = $2 ORDER BY attempt"
	return layer.Records[Attempt](tx, query, d.ID)
}

// Register makes the host's scheduler send due deliveries with s. The handler is bounded, so that slow receivers
// cannot make the process open an unlimited number of connections.
func (s *Sender) Register(host *layer.Host) {
	host.Scheduler.HandleBounded(Alarm, func(tx *layer.Tx, id string) { s.beginAttempt(host, tx, id) })
}

// beginAttempt records a new attempt and sends it after the commit. It moves the delivery's alarm to the end of the
// attempt's lease, so that no process starts another attempt meanwhile.
func (s *Sender) beginAttempt(host *layer.Host, tx *layer.Tx, id string) {
	d := loadDelivery(tx, id)
	if d == nil || d.State != Pending {
		return
	}
	d.Begun++
	d.save(tx)
	attempt := Attempt{
		Attempt: d.Begun,
		At:      tx.Now.Time(),
		Error:   "no outcome yet: it is under way, or its server stopped",
	}
	tx.Put(store.WebhookAttempts, d.ID, d.Begun, attempt)
	tx.SetAlarm(Alarm, d.ID, tx.Now.Add(attemptLease))
	workspace := tx.Workspace.Name
	tx.AfterCommit(func(ctx context.Context) { s.send(ctx, host, workspace, d, attempt) })
}

// send posts a delivery and stores the outcome, even if ctx ends meanwhile.
func (s *Sender) send(ctx context.Context, host *layer.Host, workspace string, d *Delivery, attempt Attempt) {
	start := time.Now()
	result := s.post(ctx, d)
	attempt.StatusCode, attempt.Error, attempt.Seconds = result.code, result.problem, time.Since(start).Seconds()
	interrupted := result.code == 0 && ctx.Err() != nil
	if interrupted {
		attempt.Error = "its server stopped"
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), sendTimeout)
	defer cancel()
	// The error can be ignored: if the outcome is not stored, the lease expires and the message is sent again.
	state, _ := layer.Write(ctx, host, workspace, func(tx *layer.Tx) (string, error) {
		return s.recordOutcome(tx, d.ID, attempt, result, interrupted), nil
	})
	if state == Failed {
		host.Log.Warn("a webhook could not be delivered and was given up",
			"workspace", workspace, "correlation_id", d.RunID, "to", Redact(d.URL), "error", attempt.Error)
	}
}

// recordOutcome stores an attempt's outcome, and schedules the next attempt if there should be one. It returns the
// delivery's new state, or "" if it left the delivery unchanged.
func (s *Sender) recordOutcome(tx *layer.Tx, id string, attempt Attempt, result outcome, interrupted bool) string {
	d := loadDelivery(tx, id)
	if d == nil {
		return "" // The workspace was purged.
	}
	tx.Put(store.WebhookAttempts, d.ID, attempt.Attempt, attempt)
	switch {
	case result.problem == "":
		d.State = Delivered
	case d.State != Pending || d.Begun != attempt.Attempt:
		return "" // Another attempt has taken over.
	case interrupted:
		tx.SetAlarm(Alarm, d.ID, tx.Now)
	case result.retry && d.Failures < len(s.retryDelays):
		tx.SetAlarm(Alarm, d.ID, tx.Now.Add(s.retryDelays[d.Failures]))
		d.Failures++
	default:
		d.State = Failed
	}
	d.save(tx)
	if d.State != Pending {
		tx.ClearAlarm(Alarm, d.ID)
	}
	return d.State
}
