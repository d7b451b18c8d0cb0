// Package model defines the data that the parts of the engine share: commands, entities, claims, journal events,
// refusals and limits. It does no I/O. Package conductor exposes several of these types through aliases, so their
// exported fields and methods are public API.
package model

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Status is the outcome of a call.
type Status string

// The first three statuses are not errors.
const (
	Success              Status = "SUCCESS"
	Duplicate            Status = "DUPLICATE"
	Queued               Status = "QUEUED"
	ValidationError      Status = "VALIDATION_ERROR"
	NotFound             Status = "NOT_FOUND"
	AlreadyExists        Status = "ALREADY_EXISTS"
	PermissionDenied     Status = "PERMISSION_DENIED"
	RegionBusy           Status = "REGION_BUSY"
	ClaimLost            Status = "CLAIM_LOST"
	VersionConflict      Status = "VERSION_CONFLICT"
	VersionRequired      Status = "VERSION_REQUIRED"
	IdempotencyKeyReused Status = "IDEMPOTENCY_KEY_REUSED"
	RevertConflict       Status = "REVERT_CONFLICT"
	AlreadyReverted      Status = "ALREADY_REVERTED"
	Compacted            Status = "COMPACTED"
	LimitExceeded        Status = "LIMIT_EXCEEDED"
	RateLimited          Status = "RATE_LIMITED"
	RunNotActive         Status = "RUN_NOT_ACTIVE"
	Unavailable          Status = "UNAVAILABLE"
	Internal             Status = "INTERNAL"
)

// Error is a refusal: what went wrong, and what to do next.
type Error struct {
	// Status says what kind of refusal this is.
	Status Status `json:"status"`
	// Message says what went wrong.
	Message string `json:"message"`
	// Hint says what the caller can do about it.
	Hint string `json:"hint"`
	// Details holds data that depends on Status. For example, "field" names the argument at fault.
	Details map[string]any `json:"details"`
	// Conflicts lists the later work that prevented a revert. It is set when Status is RevertConflict.
	Conflicts []Conflict `json:"conflicts,omitempty"`
}

func (e *Error) Error() string { return string(e.Status) + ": " + e.Message }

// With adds a detail and returns the same error.
func (e *Error) With(name string, value any) *Error {
	e.Details[name] = value
	return e
}

// Refuse returns a refusal whose message is built from format and args.
func Refuse(status Status, hint, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...), Hint: hint, Details: map[string]any{}}
}

// Invalid returns a VALIDATION_ERROR about one field of the input.
func Invalid(field, hint, format string, args ...any) *Error {
	return Refuse(ValidationError, hint, "%s: %s", field, fmt.Sprintf(format, args...)).With("field", field)
}

// StatusOf returns the status of a refusal, Success for nil, and Internal for any other error.
func StatusOf(err error) Status {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Status
	}
	if err == nil {
		return Success
	}
	return Internal
}

// Excerpt shortens text to at most size bytes, and appends "…" if it removed anything.
func Excerpt(text string, size int) string {
	if len(text) <= size {
		return text
	}
	return strings.ToValidUTF8(text[:size], "") + "…"
}

// Quoted quotes a caller's text for use in a message, shortening it if it is long.
func Quoted(text string) string { return strconv.Quote(Excerpt(text, 120)) }
