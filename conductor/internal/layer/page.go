package layer

import (
	"cmp"
	"encoding/json"
	"strconv"
	"time"
	"unicode/utf8"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// MaxValueBytes bounds an input, an output or a result.
const MaxValueBytes = 1 << 20

// Pager reads a list whose cursor is one number.
type Pager struct {
	// From is 0 for the first page.
	From  int64
	limit int
}

// NewPager checks a request's limit and cursor.
func NewPager(limit int, cursor string) (Pager, error) {
	from, err := strconv.ParseInt(cmp.Or(cursor, "0"), 10, 64)
	if err != nil || from < 0 {
		return Pager{}, model.BadCursor()
	}
	if err := model.CheckLimit(limit); err != nil {
		return Pager{}, err
	}
	return Pager{from, min(limit, model.MaxItems)}, nil
}

// Fetch is how many rows to ask for: one more than a page holds.
func (p Pager) Fetch() int64 { return int64(cmp.Or(p.limit, model.DefaultItems)) + 1 }

// Page cuts items to a page. next gives the cursor that follows the item at an index.
func Page[T any](p Pager, items []T, next func(last int) int64) (page []T, cursor string) {
	if page = items[:min(int64(len(items)), p.Fetch()-1)]; p.limit == 0 {
		page = model.PrefixWithin(page, model.MaxReplyBytes)
	}
	if len(page) < len(items) {
		cursor = strconv.FormatInt(next(len(page)-1), 10)
	}
	return page, cursor
}

// CheckValue checks JSON that is stored whole.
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

// CheckWait turns wait_seconds into a duration.
func CheckWait(seconds float64) (time.Duration, error) {
	return model.CheckSeconds("wait_seconds", seconds, 0, model.MaxWaitSeconds*time.Second)
}

// Time is the zero time for 0, which replies leave out.
func Time(at model.Micros) time.Time {
	if at == 0 {
		return time.Time{}
	}
	return at.Time()
}
