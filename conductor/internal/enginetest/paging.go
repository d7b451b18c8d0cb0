package enginetest

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
)

// MaxReplySize is the size in bytes that a reply stays under when the request sets no limit.
const MaxReplySize = 10 << 10

// PageReader reads one page of a list, and returns the whole reply, its items and the next cursor.
type PageReader func(conductor.Page) (reply any, items []string, next string)

// ReadAllPages follows a list's cursors to its end, checks each page's size, and returns all the items.
func ReadAllPages(t *testing.T, limit int, read PageReader) (all []string) {
	t.Helper()
	page := conductor.Page{Limit: limit}
	for {
		reply, items, next := read(page)
		if limit == 0 {
			assert.Less(t, len(ToJSON(t, reply)), MaxReplySize)
		} else {
			assert.LessOrEqual(t, len(items), limit)
		}
		all = append(all, items...)
		if next == "" {
			return all
		}
		require.NotEmpty(t, items)
		require.NotEqual(t, page.Cursor, next)
		page.Cursor = next
	}
}

// CommandLister is Session.Queue or Session.DeadLetters.
type CommandLister func(context.Context, conductor.Page) (*conductor.CommandList, error)

// ListedIDs returns the command ids on a list's first page.
func ListedIDs(t *testing.T, list CommandLister) []string {
	t.Helper()
	page, err := list(t.Context(), conductor.Page{})
	require.NoError(t, err)
	return slicesx.Map(page.Entries, func(info conductor.CommandInfo) string { return info.CommandID })
}

// Reversed returns a copy of items in reverse order.
func Reversed(items []string) []string {
	items = slices.Clone(items)
	slices.Reverse(items)
	return items
}
