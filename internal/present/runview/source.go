package runview

import (
	"cmp"

	"graphconductor/conductor"
)

const (
	defaultLimit = 25
	maxLimit     = 1000

	// The cursor of a merged list is its two sources' cursors joined by cursorSeparator. endCursor stands for
	// a source that has no more items.
	cursorSeparator = "~"
	endCursor       = "end"
)

// source holds one page of a list, from which items are taken one at a time.
type source[T any] struct {
	fetch func(conductor.Page) (items []T, next string, _ error)

	pageCursor, next string
	items            []T
	taken            int
}

// open fetches the page at a cursor.
func (s *source[T]) open(cursor string, limit int) (err error) {
	s.pageCursor = cursor
	if cursor != endCursor {
		s.items, s.next, err = s.fetch(conductor.Page{Limit: limit, Cursor: cursor})
	}
	return err
}

func (s *source[T]) remaining() int { return len(s.items) - s.taken }
func (s *source[T]) peek() T        { return s.items[s.taken] }

func (s *source[T]) take() T {
	s.taken++
	return s.items[s.taken-1]
}

// needsNextPage reports whether the page is used up and the list has more.
func (s *source[T]) needsNextPage() bool { return s.remaining() == 0 && s.next != "" }

// resumeCursor returns the cursor of the first item that was not taken. Cursors are opaque, so to get one in
// the middle of the page, it fetches the page again with only the items that were taken.
func (s *source[T]) resumeCursor() (string, error) {
	switch {
	case s.remaining() == 0:
		return cmp.Or(s.next, endCursor), nil
	case s.taken == 0:
		return s.pageCursor, nil
	}
	_, next, err := s.fetch(conductor.Page{Limit: s.taken, Cursor: s.pageCursor})
	return cmp.Or(next, endCursor), err
}
