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
	"graphconductor/internal/server/web"
)

// Types of frame.
const (
	requested = "call.requested"
	responded = "call.responded"
	completed = "call.completed"
	aborted   = "call.aborted"
	failed    = "call.error"
)

// The protocol's own error codes.
const (
	operationNotFound = "OPERATION_NOT_FOUND"
	accessDenied      = "ACCESS_DENIED"
	validationError   = "VALIDATION_ERROR"
	timeout           = "TIMEOUT"
	wasAborted        = "ABORTED"
	executionError    = "EXECUTION_ERROR"
	unknownError      = "UNKNOWN_ERROR"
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

// UnmarshalJSON refuses a result that was sent without its envelope, which would pass for none.
// An empty output is fine: it is how JavaScript sends {data: undefined}.
func (o *output) UnmarshalJSON(text []byte) error {
	var members map[string]jsonx.Value
	err := json.Unmarshal(text, &members)
	_, hasData := members["data"]
	o.Data, o.Meta = members["data"], members["meta"]
	if delete(members, "meta"); err != nil || !hasData && len(members) > 0 {
		return errors.New("output must be {data, meta?}")
	}
	return nil
}

// deadline is milliseconds since 1970. It is also read from an RFC 3339 time.
type deadline int64

func (d *deadline) UnmarshalJSON(text []byte) error {
	const latest = 1 << 43 // in the 23rd century, and within a time.Duration of now
	switch value := gjson.ParseBytes(text); {
	case value.Type == gjson.Null:
	case value.Type == gjson.Number && value.Num > 0:
		*d = deadline(max(min(value.Num, latest), 1))
	default:
		at, err := time.Parse(time.RFC3339Nano, value.Str)
		if err != nil {
			return errors.New("deadline must be milliseconds since 1970, or an RFC 3339 time")
		}
		*d = deadline(max(min(at.UnixMilli(), latest), 1))
	}
	return nil
}

const longestRequestID = 512

// parseFrame keeps the type and id of a frame that it refuses, if it can tell them.
func parseFrame(message []byte) (f frame, err error) {
	if err = json.Unmarshal(message, &f); err == nil && !utf8.Valid(message) {
		err = errors.New("it is not UTF-8")
	}
	if err != nil {
		found := gjson.GetManyBytes(message, "type", "requestId")
		f, err = frame{Type: found[0].Str, RequestID: found[1].String()}, fmt.Errorf("the frame cannot be read: %.200s", err.Error())
	}
	if f.RequestID == "" || len(f.RequestID) > longestRequestID {
		return frame{}, cmp.Or(err, fmt.Errorf("requestId must be a string of 1 to %d bytes", longestRequestID))
	}
	return f, err
}

// callError is a call.error on its way out.
type callError struct {
	code, message string
	details       any
}

func (e *callError) Error() string { return e.message }

func invalid(format string, args ...any) error {
	return &callError{code: validationError, message: fmt.Sprintf(format, args...)}
}

// protocolCodes holds the statuses that the protocol has its own word for. The rest are the tools' declared errors.
var protocolCodes = map[conductor.Status]string{conductor.PermissionDenied: accessDenied, conductor.Internal: unknownError}

func errorFrame(requestID string, err error) frame {
	failure, ok := errors.AsType[*callError](err)
	if !ok {
		refusal := web.RefusalOf(err)
		details := map[string]any{}
		maps.Copy(details, refusal.Details)
		details["status"], details["hint"] = refusal.Status, refusal.Hint
		failure = &callError{cmp.Or(protocolCodes[refusal.Status], string(refusal.Status)), refusal.Message, details}
	}
	f := frame{Type: failed, RequestID: requestID, Code: failure.code, Message: failure.message}
	if details := jsonx.Encode(failure.details); details != "null" {
		f.Details = jsonx.Value(details)
	}
	return f
}
