package layer

import (
	"encoding/json"
	"time"
	"unicode/utf8"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// MaxValueBytes is the size limit of an input, an output or a result.
const MaxValueBytes = 1 << 20

// CheckValue validates a caller's JSON that will be stored as it is. An empty value is valid.
func CheckValue(field string, value jsonx.Value) error {
	switch {
	case len(value) == 0:
		return nil
	case len(value) > MaxValueBytes:
		return model.OverLimit(field, "bytes", MaxValueBytes, "Put the bulk in the graph, and pass its ids.")
	case jsonx.Depth(string(value)) > model.MaxNesting:
		return model.OverLimit(field, "levels of nesting", model.MaxNesting, "Flatten it.")
	case !utf8.Valid(value) || !json.Valid(value):
		return model.Invalid(field, "Send JSON.", "is not valid JSON in UTF-8")
	}
	return nil
}

// CheckWait validates a wait_seconds argument and converts it to a duration.
func CheckWait(seconds float64) (time.Duration, error) {
	return model.CheckSeconds("wait_seconds", seconds, 0, model.MaxWaitSeconds*time.Second)
}

// Time converts a stored time for a reply. It maps 0, which means unset, to the zero time, which replies omit.
func Time(at model.Micros) time.Time {
	if at == 0 {
		return time.Time{}
	}
	return at.Time()
}
