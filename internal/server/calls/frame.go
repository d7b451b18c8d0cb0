package calls

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"time"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// Types of frame.
const (
	typeRequested = "call.requested"
	typeResponded = "call.responded"
	typeCompleted = "call.completed"
	typeAborted   = "call.aborted"
	typeError     = "call.error"
)

// The protocol's own error codes.
const (
	codeOperationNotFound = "OPERATION_NOT_FOUND"
	codeAccessDenied      = "ACCESS_DENIED"
	codeValidation        = "VALIDATION_ERROR"
	codeTimeout           = "TIMEOUT"
	codeAborted           = "ABORTED"
	codeExecution         = "EXECUTION_ERROR"
	codeUnknown           = "UNKNOWN_ERROR"
)

// frame is any message, in either direction.
type frame struct {
	Type      string `json:"type"`
	RequestID string `json:"requestId"`

	OperationID     string      `json:"operationId,omitempty"`
	Input           jsonx.Value `json:"input,omitempty"`
	ParentRequestID string      `json:"parentRequestId,omitempty"`
	Deadline        deadline    `json:"deadline,omitempty"`
	// These are sent to a worker, and never read.
	CallerID       string `json:"callerId,omitempty"`
	IdempotencyKey string `json:"idempotencyKey,omitempty"`

	Output *output `json:"output,omitempty"`

	Code    string      `json:"code,omitempty"`
	Message string      `json:"message,omitempty"`
	Details jsonx.Value `json:"details,omitempty"`
}

type output struct {
	Data jsonx.Value `json:"data"`
	Meta jsonx.Value `json:"meta,omitempty"`
}

// UnmarshalJSON refuses a result that is not wrapped in {data, meta?}, which would otherwise be read as no result. An
// empty object is accepted, because that is how JavaScript sends {data: undefined}.
func (o *output) UnmarshalJSON(text []byte) error {
	var members map[string]jsonx.Value
	err := json.Unmarshal(text, &members)
	_, hasData := members["data"]
	o.Data, o.Meta = members["data"], members["meta"]
	delete(members, "meta")
	if err != nil || !hasData && len(members) > 0 {
		return errors.New("output must be {data, meta?}")
	}
	return nil
}

// deadline is milliseconds since 1970. It is also read from an RFC 3339 time.
type deadline int64

func (d *deadline) UnmarshalJSON(text []byte) error {
	const maxDeadline = 1 << 43 // in the 23rd century, and within a time.Duration of now
	switch value := gjson.ParseBytes(text); {
	case value.Type == gjson.Null:
	case value.Type == gjson.Number && value.Num > 0:
		*d = deadline(max(min(value.Num, maxDeadline), 1))
	default:
		at, err := time.Parse(time.RFC3339Nano, value.Str)
		if err != nil {
			return errors.New("deadline must be milliseconds since 1970, or an RFC 3339 time")
		}
		*d = deadline(max(min(at.UnixMilli(), maxDeadline), 1))
	}
	return nil
}

const maxRequestIDBytes = 512

// parseFrame decodes a message. Even with an error, it returns the frame's type and id if it could read them.
func parseFrame(message []byte) (f frame, err error) {
	err = json.Unmarshal(message, &f)
	if err == nil && !utf8.Valid(message) {
		err = errors.New("it is not UTF-8")
	}
	if err != nil {
		found := gjson.GetManyBytes(message, "type", "requestId")
		f = frame{Type: found[0].Str, RequestID: found[1].String()}
		err = fmt.Errorf("the frame cannot be read: %.200s", err.Error())
	}
	if f.RequestID == "" || len(f.RequestID) > maxRequestIDBytes {
		return frame{}, cmp.Or(err, fmt.Errorf("requestId must be a string of 1 to %d bytes", maxRequestIDBytes))
	}
	return f, err
}

// callError is an error that is sent to the peer as a call.error frame with exactly these fields.
type callError struct {
	code, message string
	details       any
}

func (e *callError) Error() string { return e.message }

// validationError reports a frame that breaks the protocol. Unlike a refusal, it has no hint or details.
func validationError(format string, args ...any) error {
	return &callError{code: codeValidation, message: fmt.Sprintf(format, args...)}
}

// protocolCodes maps the statuses for which the protocol has its own code. Any other status is sent as the code.
var protocolCodes = map[conductor.Status]string{
	conductor.PermissionDenied: codeAccessDenied,
	conductor.Internal:         codeUnknown,
}

// errorFrame builds the call.error for err. The status and hint of a refusal go into the details.
func errorFrame(requestID string, err error) frame {
	failure, ok := errors.AsType[*callError](err)
	if !ok {
		refusal := conductor.RefusalOf(err)
		details := map[string]any{}
		maps.Copy(details, refusal.Details)
		details["status"], details["hint"] = refusal.Status, refusal.Hint
		failure = &callError{cmp.Or(protocolCodes[refusal.Status], string(refusal.Status)), refusal.Message, details}
	}
	f := frame{Type: typeError, RequestID: requestID, Code: failure.code, Message: failure.message}
	if details := jsonx.Encode(failure.details); details != "null" {
		f.Details = jsonx.Value(details)
	}
	return f
}
