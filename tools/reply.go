package tools

import (
	"encoding/json"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// Reply is the result of a tool call, whether it succeeded or was refused.
type Reply struct {
	// Status is the outcome of the call.
	Status conductor.Status
	// JSON is the reply as one object, which includes the status. The memory tools differ: their objects have no
	// status, and JSON is nil for their refusals, which have only a text.
	JSON json.RawMessage

	text    string
	refusal *conductor.Error
}

// Text returns the reply for a client that does not read structured content.
func (r Reply) Text() string {
	if r.text != "" {
		return r.text
	}
	return string(r.JSON)
}

// Refusal returns the error for which the call was refused, or nil if it succeeded. It is set for the memory tools too.
func (r Reply) Refusal() *conductor.Error { return r.refusal }

// IsError reports whether the call was refused, which is so for every status but SUCCESS, DUPLICATE and QUEUED.
func (r Reply) IsError() bool {
	return r.Status != conductor.Success && r.Status != conductor.Duplicate && r.Status != conductor.Queued
}

// Refusal returns the reply for an error. An error that is not a [conductor.Error] becomes INTERNAL, and its text is
// hidden from the caller.
func Refusal(err error) Reply {
	refusal := conductor.RefusalOf(err)
	return Reply{Status: refusal.Status, JSON: json.RawMessage(jsonx.Encode(refusal)), refusal: refusal}
}
