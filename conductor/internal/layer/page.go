package layer

import (
	"cmp"
	"strconv"

	"graphconductor/conductor/internal/model"
)

// Pager pages through a list whose cursor is one number, such as an offset or an ordinal.
type Pager struct {
	// From is the number in the request's cursor. It is 0 for the first page.
	From int64
	// limit is 0 if the request set none.
	limit int
}

// NewPager validates a request's limit and cursor.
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

// FetchLimit returns how many rows to query. It is one more than a page holds, to show whether another page follows.
func (p Pager) FetchLimit() int64 { return int64(cmp.Or(p.limit, model.DefaultItems)) + 1 }

// Page returns the first page of items, and the cursor of the next page if there is one. If the request set no
// limit, the page is also cut to the size of a reply. next returns the cursor that follows the item at an index.
func Page[T any](p Pager, items []T, next func(last int) int64) (page []T, cursor string) {
	page = items[:min(int64(len(items)), p.FetchLimit()-1)]
	if p.limit == 0 {
		page = model.PrefixWithin(page, model.MaxReplyBytes)
	}
	if len(page) < len(items) {
		cursor = strconv.FormatInt(next(len(page)-1), 10)
	}
	return page, cursor
}
