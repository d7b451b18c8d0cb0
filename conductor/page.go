package conductor

import (
	"encoding/base64"
	"encoding/json"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Page selects part of a list. The zero Page is the first page, with as many items as fit in a reply of about 10 KiB.
// While a reply has a NextCursor, there is more: repeat the request with that as its Cursor.
type Page struct {
	Limit  int    `json:"limit,omitempty" jsonschema_description:"At most 1000. Default: what fits 10 KiB."`
	Cursor string `json:"cursor,omitempty" jsonschema_description:"next_cursor of the last reply; repeat the other arguments."`
}

const (
	// maxPageBytes is the maximum size of a page whose caller set a limit.
	maxPageBytes = 2 << 20
	// minEntityBytes is how many bytes of properties an entity may show, however long its list is.
	minEntityBytes = 2 << 10
)

// position is the content of a cursor: where the next page of a list starts. Each list uses the fields in its own way.
type position struct {
	List   string `json:"l"`
	Seq    int64  `json:"s,omitempty"`
	Offset int64  `json:"o,omitempty"`
	Rank   int64  `json:"r,omitempty"`
	ID     string `json:"i,omitempty"`
}

func (p position) cursor() string {
	return base64.RawURLEncoding.EncodeToString([]byte(jsonx.Encode(p)))
}

// start validates the page and returns where it begins in the named list.
func (p Page) start(list string) (position, error) {
	at := position{List: list}
	if err := model.CheckLimit(p.Limit); err != nil || p.Cursor == "" {
		return at, err
	}
	text, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	if err != nil || json.Unmarshal(text, &at) != nil {
		return at, model.BadCursor()
	}
	if at.List != list || at.Seq < 0 || at.Offset < 0 || model.CheckName("", at.ID) != nil {
		return at, model.BadCursor()
	}
	return at, nil
}

func (p Page) maxItems() int {
	if p.Limit == 0 {
		return model.DefaultItems
	}
	return min(p.Limit, model.MaxItems)
}

func (p Page) maxBytes() int {
	if p.Limit == 0 {
		return model.MaxReplyBytes
	}
	return maxPageBytes
}

// bytesPerItem returns how many bytes each of n items on the page may take.
func (p Page) bytesPerItem(n int) int { return max(minEntityBytes, p.maxBytes()/max(n, 1)) }

// fitPage returns the leading items that fit in one page, never nil, and reports whether any were left over.
func fitPage[T any](p Page, items []T) (page []T, more bool) {
	page = model.PrefixWithin(firstN(items, p.maxItems()), p.maxBytes())
	return append([]T{}, page...), len(page) < len(items)
}

// firstN returns the first n items, or all of them if there are fewer.
func firstN[T any](items []T, n int) []T { return items[:min(len(items), n)] }

// skipN returns the items after the first n, or none if there are fewer.
func skipN[T any](items []T, n int64) []T { return items[min(n, int64(len(items))):] }
