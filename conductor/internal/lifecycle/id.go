package lifecycle

import (
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

// NewID returns the id for a new run. That is requestedID if the caller chose one, or else an id derived from the
// idempotency key, so that a resend gets the same id, or else a random one.
func NewID(who model.Identity, requestedID, idempotencyKey string) string {
	switch {
	case requestedID != "":
		return requestedID
	case idempotencyKey != "":
		return "run_" + admit.Digest(who.Agent, idempotencyKey)[:20]
	}
	return model.RunID(model.Micros(time.Now().UnixMicro()), model.NewNonce())
}

// AsKeyReuse converts Start's ALREADY_EXISTS into IDEMPOTENCY_KEY_REUSED if the run's id was derived from an
// idempotency key, because the caller then never saw the id. It returns any other error unchanged.
func AsKeyReuse(err error, requestedID, idempotencyKey string) error {
	if requestedID != "" || idempotencyKey == "" || model.StatusOf(err) != model.AlreadyExists {
		return err
	}
	return model.Refuse(model.IdempotencyKeyReused, "This is a different run, so give it a different key.",
		"idempotency_key %s already started a run with other arguments", model.Quoted(idempotencyKey)).
		With("field", "idempotency_key")
}
