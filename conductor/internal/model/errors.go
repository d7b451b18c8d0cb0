// Package model holds the values that admission, the decision and the stores share.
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
	Status  Status         `json:"status"`
	Message string         `json:"message"`
	Hint    string         `json:"hint"`
	Details map[string]any `json:"details"`
	// Conflicts is set with REVERT_CONFLICT, under the same name as in a revert's Result.
	Conflicts []Conflict `json:"conflicts,omitempty"`
}

func (e *Error) Error() string { return string(e.Status) + ": " + e.Message }

// With adds a detail and returns the same error.
func (e *Error) With(name string, value any) *Error {
	e.Details[name] = value
	return e
}

// Refuse builds an Error.
func Refuse(status Status, hint, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...), Hint: hint, Details: map[string]any{}}
}

// Invalid refuses one field of the input.
func Invalid(field, hint, format string, args ...any) *Error {
	return Refuse(ValidationError, hint, "%s: %s", field, fmt.Sprintf(format, args...)).With("field", field)
}

// StatusOf returns an error's status; an error that is no refusal is INTERNAL.
func StatusOf(err error) Status {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Status
	}
	if err == nil {
		return Success
	}
	return Internal
}

// Excerpt cuts text to at most size bytes and marks the cut.
func Excerpt(text string, size int) string {
	if len(text) <= size {
		return text
	}
	return strings.ToValidUTF8(text[:size], "") + "…"
}

// Quoted shows a caller's text in a message, at a bounded length.
func Quoted(text string) string { return strconv.Quote(Excerpt(text, 120)) }
