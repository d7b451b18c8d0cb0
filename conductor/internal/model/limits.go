package model

import (
	"strings"
	"time"
	"unicode/utf8"
)

// Limits on input, and defaults.
const (
	MaxPropertyBytes     = 1 << 20
	MaxNesting           = 32
	MaxIDBytes           = 512
	MaxNoteBytes         = 4096
	MaxOperations        = 10_000
	MaxNonBulkOperations = 1_000
	MaxQueued            = 100_000
	MaxDeadLetters       = 100_000
	MaxClaimSize         = 10_000
	MaxClaims            = 10_000
	MaxHops              = 10
	MaxWaitSeconds       = 50

	MaxClaimTTL           = time.Hour
	DefaultClaimTTL       = 2 * time.Minute
	MaxQueueTTL           = 7 * 24 * time.Hour
	DefaultQueueTTL       = 5 * time.Minute
	DefaultIdempotencyTTL = 24 * time.Hour

	// MaxReplyBytes is the total size of the lists in a reply when the caller sets no limit.
	MaxReplyBytes = 8 << 10
)

// OverLimit returns a LIMIT_EXCEEDED refusal. limit names what is counted, such as "bytes".
func OverLimit(field, limit string, maximum int, hint string) *Error {
	return Refuse(LimitExceeded, hint, "%s is past the limit of %d %s", field, maximum, limit).
		With("field", field).With("limit", limit).With("max", maximum)
}

// CheckName checks text that is stored as a key: an id, an edge type, a run or an idempotency key.
func CheckName(field, name string) error {
	if len(name) > MaxIDBytes {
		return OverLimit(field, "bytes", MaxIDBytes, "Use a shorter value, such as a hash of this one.")
	}
	return CheckText(field, name)
}

// CheckText checks a note or purpose. PostgreSQL cannot hold NUL in a text column.
func CheckText(field, text string) error {
	if len(text) > MaxNoteBytes {
		return OverLimit(field, "bytes", MaxNoteBytes, "Shorten it; long text belongs in a property.")
	}
	if !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
		return Invalid(field, "Remove those characters; only properties may hold NUL.",
			"must be UTF-8 text without NUL")
	}
	return nil
}

// CheckSeconds turns an optional number of seconds into a duration; 0 gives the fallback.
func CheckSeconds(field string, seconds float64, fallback, maximum time.Duration) (time.Duration, error) {
	switch {
	case seconds == 0:
		return fallback, nil
	case seconds > maximum.Seconds():
		return 0, OverLimit(field, "seconds", int(maximum.Seconds()),
			"Ask for less, and repeat or renew when it runs out.")
	case seconds > 0:
		return time.Duration(seconds * float64(time.Second)), nil
	}
	return 0, Invalid(field, "Send a positive number, or leave it out.", "must not be negative")
}

// CheckHops checks the radius of a neighbourhood.
func CheckHops(hops int) error {
	if hops < 0 {
		return Invalid("hops", "Send 0 for the named nodes alone.", "must not be negative")
	}
	if hops > MaxHops {
		return OverLimit("hops", "hops", MaxHops, "Ask for a smaller neighbourhood.")
	}
	return nil
}
