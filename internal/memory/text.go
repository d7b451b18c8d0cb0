package memory

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"regexp"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// asJavaScript undoes the two escapes that Go writes and JavaScript does not. Matching an escaped backslash
// first keeps it from being read as the start of one.
var asJavaScript = strings.NewReplacer(`\\`, `\\`, `\u2028`, "\u2028", `\u2029`, "\u2029")

// Text formats a value as JSON.stringify does with an indent of two.
func Text(value any) string {
	var text bytes.Buffer
	_ = json.Indent(&text, []byte(jsonx.Encode(value)), "", "  ") // Encode gives valid JSON
	return asJavaScript.Replace(text.String())
}

// batchField matches the path of a field in the batch that a memory tool built. It would mean nothing to the
// caller, who never saw that batch.
var batchField = regexp.MustCompile(`^payload\.operations(\[\d+\]\.payload[.:]?)? ?`)

// hints replaces the engine's hints where they mention arguments that the memory tools do not have.
var hints = map[conductor.Status]string{
	conductor.RegionBusy: "Nothing was written. Try again when that agent is done.",
	conductor.VersionRequired: "The memory tools send neither. " +
		"Use the graph tools, or have an admin turn require_versions off.",
	conductor.AlreadyExists:   "Nothing was written. Choose another name.",
	conductor.Unavailable:     "A write may or may not have happened. It is safe to send it again.",
	conductor.LimitExceeded:   "Send or ask for less at once, or spread the observations over several entities.",
	conductor.ValidationError: "Nothing was written.",
}

// Explain turns an error into a message for a caller of the memory tools.
func Explain(err error) string {
	refusal, ok := errors.AsType[*conductor.Error](err)
	if !ok {
		return "The server failed; its log has the cause."
	}
	if refusal.Hint == "" { // only this package's own refusals have no hint, and they are already worded for the caller
		return refusal.Message
	}
	message := batchField.ReplaceAllString(refusal.Message, "")
	if strings.HasPrefix(message, "is ") {
		message = "the call " + message
	}
	return string(refusal.Status) + ": " + message + ". " + cmp.Or(hints[refusal.Status], refusal.Hint)
}
