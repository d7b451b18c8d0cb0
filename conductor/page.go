package conductor

import (
	"encoding/base64"
	"encoding/json"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Page asks for part of a list. Without a limit, a page is as long as fits a reply of about 10 KiB.
type Page struct {
	Limit  int    `json:"limit,omitempty" jsonschema_description:"At most 1000. Default: what fits 10 KiB."`
	Cursor string `json:"cursor,omitempty" jsonschema_description:"next_cursor of the last reply; repeat the other arguments."`
}

const (
	// longPageBytes bounds a page whose caller set a limit.
	longPageBytes = 2 << 20
	// leastEntityBytes is how much of its properties an entity keeps in even the longest list.
	leastEntityBytes = 2 << 10
)

// position is where a page ended. Each list uses the fields that order it.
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

// start checks the page and returns where it begins in the named list.
func (p Page) start(list string) (position, error) {
	at := position{List: list}
	if err := model.CheckLimit(p.Limit); err != nil || p.Cursor == "" {
		return at, err
	}
	text, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	if err != nil || json.Unmarshal(text, &at) != nil || at.List != list || at.Seq < 0 || at.Offset < 0 || model.CheckName("", at.ID) != nil {
		return at, model.BadCursor()
	}
	return at, nil
}

func (p Page) items() int {
	if p.Limit == 0 {
		return model.DefaultItems
	}
	return min(p.Limit, model.MaxItems)
}

func (p Page) bytes() int {
	if p.Limit == 0 {
		return model.MaxReplyBytes
	}
	return longPageBytes
}

// share is how many bytes each of n items may take.
func (p Page) share(n int) int { return max(leastEntityBytes, p.bytes()/max(n, 1)) }

// fit cuts items to one page, and reports whether any were left over.
func fit[T any](p Page, items []T) (page []T, more bool) {
	page = model.PrefixWithin(items[:min(len(items), p.items())], p.bytes())
	return append([]T{}, page...), len(page) < len(items)
}
