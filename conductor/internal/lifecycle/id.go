package lifecycle

import (
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

// NewID is the caller's own id for a run, or one that follows from its idempotency key, or a new one.
func NewID(who model.Identity, own, idempotencyKey string) string {
	switch {
	case own != "":
		return own
	case idempotencyKey != "":
		return "run_" + admit.Digest(who.Agent, idempotencyKey)[:20]
	}
	return model.RunID(model.Micros(time.Now().UnixMicro()), model.NewNonce())
}

// AsKeyReuse rewords Start's refusal of an id that followed from an idempotency key.
func AsKeyReuse(err error, own, idempotencyKey string) error {
	if own != "" || idempotencyKey == "" || model.StatusOf(err) != model.AlreadyExists {
		return err
	}
	return model.Refuse(model.IdempotencyKeyReused, "This is a different run, so give it a different key.",
		"idempotency_key %s already started a run with other arguments", model.Quoted(idempotencyKey)).With("field", "idempotency_key")
}
