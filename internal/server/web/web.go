// Package web holds what the HTTP routes share: the caller, JSON replies, bodies and WebSockets.
package web

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// MaxMessageBytes is the limit on one message, on every transport.
const MaxMessageBytes = 16 << 20

// drainBytes is how much of an oversized body is read and dropped, so that a client that is
// still sending gets the 413 rather than a reset.
const drainBytes = 64 << 20

// Caller is who sent a request. The request's context ends soon after its token does.
type Caller struct {
	conductor.Identity
	// Revoked checks the token again.
	Revoked func() bool
	// Throttle counts one more request against the caller's rate.
	Throttle func() error
	// Stopping is closed when the server starts to shut down.
	Stopping <-chan struct{}
}

// Route is a handler behind the token check.
type Route struct {
	Method, Path string
	Handle       func(http.ResponseWriter, *http.Request, Caller)
}

// Refusal builds an error that a caller may see.
func Refusal(status conductor.Status, message, hint string) *conductor.Error {
	return &conductor.Error{Status: status, Message: message, Hint: hint, Details: map[string]any{}}
}

// TooLarge is the refusal of a message past MaxMessageBytes.
func TooLarge() *conductor.Error {
	return Refusal(conductor.LimitExceeded, fmt.Sprintf("the message is past the limit of %d bytes (16 MiB) a message", MaxMessageBytes),
		"Split it into several calls under one correlation_id.").With("limit", "bytes a message").With("max", MaxMessageBytes)
}

var codes = map[conductor.Status]int{
	conductor.Success: http.StatusOK, conductor.Duplicate: http.StatusOK, conductor.Queued: http.StatusAccepted,
	conductor.ValidationError: http.StatusBadRequest, conductor.PermissionDenied: http.StatusForbidden,
	conductor.NotFound: http.StatusNotFound, conductor.Compacted: http.StatusGone,
	conductor.LimitExceeded: http.StatusRequestEntityTooLarge, conductor.IdempotencyKeyReused: http.StatusUnprocessableEntity,
	conductor.VersionRequired: http.StatusPreconditionRequired, conductor.RateLimited: http.StatusTooManyRequests,
	conductor.Internal: http.StatusInternalServerError, conductor.Unavailable: http.StatusServiceUnavailable,
}

// Code is a status's HTTP code. Those that come of the graph's state are all 409.
func Code(status conductor.Status) int {
	if code, listed := codes[status]; listed {
		return code
	}
	return http.StatusConflict
}

// JSON sends a reply.
func JSON(w http.ResponseWriter, code int, body any) {
	header := w.Header()
	header.Set("Content-Type", "application/json")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	if code == http.StatusTooManyRequests || code == http.StatusServiceUnavailable {
		header.Set("Retry-After", "1")
	}
	w.WriteHeader(code)
	fmt.Fprintln(w, jsonx.Encode(body))
}

// RefusalOf hides an error that is not meant for callers.
func RefusalOf(err error) *conductor.Error {
	if refusal, ok := errors.AsType[*conductor.Error](err); ok {
		return refusal
	}
	return Refusal(conductor.Internal, "the server failed", "Report it with the server's log.")
}

// Refuse sends an error under its status's code.
func Refuse(w http.ResponseWriter, err error) { JSON(w, Code(conductor.StatusOf(err)), RefusalOf(err)) }

// IsOmitted reports whether tools read an argument's JSON as not given.
func IsOmitted(argument string) bool {
	return slices.Contains([]string{"", "null", `""`, `"null"`}, argument)
}

// CheckQuery refuses any other parameter, since a misspelt workspace would lead to the default one.
func CheckQuery(r *http.Request, known ...string) error {
	for name := range r.URL.Query() {
		if !slices.Contains(known, name) {
			return Refusal(conductor.ValidationError, fmt.Sprintf("%.80q is not a known parameter", name), "Known here: "+strings.Join(known, ", ")+".")
		}
	}
	return nil
}

// ReadBody reads a request's body, up to MaxMessageBytes.
func ReadBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	var body bytes.Buffer
	if r.ContentLength <= MaxMessageBytes {
		body.Grow(int(min(max(r.ContentLength, 0), 1<<20)) + bytes.MinRead)
		if _, err := body.ReadFrom(io.LimitReader(r.Body, MaxMessageBytes+1)); err != nil {
			return nil, Refusal(conductor.ValidationError, "the request's body did not arrive whole", "Send it again.")
		}
	}
	if r.ContentLength > MaxMessageBytes || body.Len() > MaxMessageBytes {
		if r.ContentLength <= drainBytes && r.Header.Get("Expect") == "" {
			_, _ = io.CopyN(io.Discard, r.Body, drainBytes) // the refusal goes out either way
		}
		return nil, TooLarge()
	}
	// The deadline was for the body; left in place it would end streams and waiting calls.
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	return body.Bytes(), nil
}
