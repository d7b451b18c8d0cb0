package model

// The default and maximum number of items in a page.
const (
	DefaultItems = 100
	MaxItems     = 1000
)

// CheckLimit refuses a negative limit. It accepts one above MaxItems, which the caller must lower to MaxItems.
func CheckLimit(limit int) error {
	if limit < 0 {
		return Invalid("limit", "Send 1 to 1000, or leave it out.", "must not be negative")
	}
	return nil
}

// BadCursor returns the refusal for a cursor that did not come from the list being read.
func BadCursor() error {
	return Invalid("cursor", "Send next_cursor from the last reply unchanged, or leave it out to start over.",
		"is not a cursor of this list")
}
