package conductor

import (
	"errors"

	"graphconductor/conductor/internal/model"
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

// StatusOf returns an error's status: SUCCESS for nil, and INTERNAL for one that is not an [Error].
func StatusOf(err error) Status { return model.StatusOf(err) }
