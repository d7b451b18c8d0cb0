package model

// How many items a page holds without a limit, and at most.
const (
	DefaultItems = 100
	MaxItems     = 1000
)

// CheckLimit refuses a negative limit. One past MostItems is for the caller to cut.
func CheckLimit(limit int) error {
	if limit < 0 {
		return Invalid("limit", "Send 1 to 1000, or leave it out.", "must not be negative")
	}
	return nil
}

// BadCursor refuses a cursor that the list did not give.
func BadCursor() error {
	return Invalid("cursor", "Send next_cursor from the last reply unchanged, or leave it out to start over.", "is not a cursor of this list")
}
