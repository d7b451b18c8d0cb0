package conductor

import (
	"errors"

	"graphconductor/conductor/internal/model"
)

// Error is a refusal: it says why a call failed and what the caller should do next. A [Session] reports failures as
// *Error. Programs should act on its Status and Details, since the Message and the Hint are written for people.
//
// Definition (copied here by go generate):
//
//	type Error struct {
//		// Status says what kind of refusal this is.
//		Status Status `json:"status"`
//		// Message says what went wrong.
//		Message string `json:"message"`
//		// Hint says what the caller can do about it.
//		Hint string `json:"hint"`
//		// Details holds data that depends on Status. For example, "field" names the argument at fault.
//		Details map[string]any `json:"details"`
//		// Conflicts lists the later work that prevented a revert. It is set when Status is RevertConflict.
//		Conflicts []Conflict `json:"conflicts,omitempty"`
//	}
//
//	func (e *Error) Error() string
//
//	// With adds a detail and returns the same error.
//	func (e *Error) With(name string, value any) *Error
type Error = model.Error

// Status is the outcome of a call. It is a field of both [Result] and [Error].
//
// Definition (copied here by go generate):
//
//	type Status string
type Status = model.Status

// The first three statuses appear in a [Result], and the others in an [Error].
const (
	// Success means that the call did what was asked. Unless it was a dry run, a write is durable.
	Success Status = model.Success
	// Duplicate means that this agent has already sent the command with the same idempotency key. Nothing was applied
	// again, and the result is that of the first time.
	Duplicate Status = model.Duplicate
	// Queued means that the command set Queue and could not run yet. It is stored durably, and runs once its region is
	// free. [Session.Command] reports what becomes of it.
	Queued Status = model.Queued

	// ValidationError means that the request is malformed, or that properties do not fit their entity type.
	ValidationError Status = model.ValidationError
	// NotFound means that the request names an entity, event, run or other thing that does not exist.
	NotFound Status = model.NotFound
	// AlreadyExists means that the id, natural key or name of something to be created is already in use.
	AlreadyExists Status = model.AlreadyExists
	// PermissionDenied means that the identity's role, workspaces or entity types do not allow the call, or that a
	// token is not valid.
	PermissionDenied Status = model.PermissionDenied
	// RegionBusy means that a claim whose id the call did not send covers part of what it would write or claim.
	RegionBusy Status = model.RegionBusy
	// ClaimLost means that the claim which the call names has expired, or was released or broken. Others may have
	// written since, so claim the region and read it again.
	ClaimLost Status = model.ClaimLost
	// VersionConflict means that an entity is not at the version given in ExpectedVersions. The error's
	// Details["current"] holds the entities as they are now.
	VersionConflict Status = model.VersionConflict
	// VersionRequired means that the workspace has the RequireVersions setting, and the command would overwrite or
	// delete something without an expected version or a claim.
	VersionRequired Status = model.VersionRequired
	// IdempotencyKeyReused means that this agent has already used the idempotency key for a different request.
	IdempotencyKeyReused Status = model.IdempotencyKeyReused
	// RevertConflict means that later writes depend on what the revert would undo. The error's Conflicts lists them.
	RevertConflict Status = model.RevertConflict
	// AlreadyReverted means that the event, or every event of the run, has been reverted already.
	AlreadyReverted Status = model.AlreadyReverted
	// Compacted means that the call would read or revert history that [Session.Compact] has discarded.
	Compacted Status = model.Compacted
	// LimitExceeded means that the request or its reply is larger than a fixed limit, which the message names.
	LimitExceeded Status = model.LimitExceeded
	// RateLimited means that the agent has sent a server more requests a second than it allows. Nothing was done.
	RateLimited Status = model.RateLimited
	// RunNotActive means that the correlation id belongs to a run started through package runs, and that the run is
	// still queued or has ended.
	RunNotActive Status = model.RunNotActive
	// Unavailable means that the store did not answer, the context ended or the engine is closed. A write may or may
	// not have been applied, so resend it with the same idempotency key.
	Unavailable Status = model.Unavailable
	// Internal means that the engine failed unexpectedly. Nothing was written, and the log has the cause.
	Internal Status = model.Internal
)

// Refuse builds an [Error]. The hint tells the caller what to do next, and the format and its
// arguments make the message, as in fmt.Sprintf.
func Refuse(status Status, hint, format string, args ...any) *Error {
	return model.Refuse(status, hint, format, args...)
}

// Invalid builds the VALIDATION_ERROR for one field of the input. The message starts with the
// field's name, which is also in Details.
func Invalid(field, hint, format string, args ...any) *Error {
	return model.Invalid(field, hint, format, args...)
}

// RefusalOf returns the [Error] in err's chain. Any other error may hold details that are not meant
// for callers, so it becomes a bare INTERNAL.
func RefusalOf(err error) *Error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal
	}
	return Refuse(Internal, "Report it with the server's log, which has the cause.", "the server failed")
}

// StatusOf returns an error's status. It returns [Success] for nil, and [Internal] for an error that is not an [Error].
func StatusOf(err error) Status { return model.StatusOf(err) }
