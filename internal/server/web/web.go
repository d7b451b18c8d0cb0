// Package web holds what the HTTP routes share: the caller, JSON replies, bodies and WebSockets.
package web

import (
	"bytes"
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

// maxDrainBytes is how much of an oversized body is read and discarded, so that a client that is still sending gets
// the 413 instead of a connection reset.
const maxDrainBytes = 64 << 20

// Caller is the authenticated sender of a request. The request's context is cancelled soon after its token is revoked
// or expires.
type Caller struct {
	conductor.Identity
	// Revoked checks the token again, and reports whether it is no longer valid.
	Revoked func() bool
	// Throttle counts one more request against the caller's rate limit, and returns a refusal if it is over.
	Throttle func() error
	// Stopping is closed when the server starts to shut down.
	Stopping <-chan struct{}
}

// Route is an HTTP handler that the server puts behind the token check and the rate limit.
type Route struct {
	Method, Path string
	Handle       func(http.ResponseWriter, *http.Request, Caller)
}

// TooLarge returns the refusal for a message that is larger than MaxMessageBytes.
func TooLarge() *conductor.Error {
	refusal := conductor.Refuse(conductor.LimitExceeded, "Split it into several calls under one correlation_id.",
		"the message is past the limit of %d bytes (16 MiB) a message", MaxMessageBytes)
	return refusal.With("limit", "bytes a message").With("max", MaxMessageBytes)
}

var codes = map[conductor.Status]int{
	conductor.Success:              http.StatusOK,
	conductor.Duplicate:            http.StatusOK,
	conductor.Queued:               http.StatusAccepted,
	conductor.ValidationError:      http.StatusBadRequest,
	conductor.PermissionDenied:     http.StatusForbidden,
	conductor.NotFound:             http.StatusNotFound,
	conductor.Compacted:            http.StatusGone,
	conductor.LimitExceeded:        http.StatusRequestEntityTooLarge,
	conductor.IdempotencyKeyReused: http.StatusUnprocessableEntity,
	conductor.VersionRequired:      http.StatusPreconditionRequired,
	conductor.RateLimited:          http.StatusTooManyRequests,
	conductor.Internal:             http.StatusInternalServerError,
	conductor.Unavailable:          http.StatusServiceUnavailable,
}

// Code returns the HTTP status code for a status. Every conflict with the state of the graph is 409.
func Code(status conductor.Status) int {
	if code, listed := codes[status]; listed {
		return code
	}
	return http.StatusConflict
}

// JSON sends body as a JSON response with the given status code.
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

// WriteRefusal sends an error as JSON, with the HTTP code of its status.
func WriteRefusal(w http.ResponseWriter, err error) {
	JSON(w, Code(conductor.StatusOf(err)), conductor.RefusalOf(err))
}

// IsOmitted reports whether the tools treat an argument with this JSON text as left out.
func IsOmitted(argument string) bool {
	return slices.Contains([]string{"", "null", `""`, `"null"`}, argument)
}

// CheckQuery refuses a query parameter that is not among the known ones. Otherwise a misspelt "workspace" would
// silently select the default workspace.
func CheckQuery(r *http.Request, known ...string) error {
	for name := range r.URL.Query() {
		if !slices.Contains(known, name) {
			return conductor.Refuse(conductor.ValidationError, "Known here: "+strings.Join(known, ", ")+".",
				"%.80q is not a known parameter", name)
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
			return nil, conductor.Refuse(conductor.ValidationError, "Send it again.",
				"the request's body did not arrive whole")
		}
	}
	if r.ContentLength > MaxMessageBytes || body.Len() > MaxMessageBytes {
		if r.ContentLength <= maxDrainBytes && r.Header.Get("Expect") == "" {
			_, _ = io.CopyN(io.Discard, r.Body, maxDrainBytes) // the refusal goes out either way
		}
		return nil, TooLarge()
	}
	// The read deadline was meant for the body. If it stayed, it would end streams and calls that wait.
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	return body.Bytes(), nil
}
