package runview

import (
	"cmp"

	"graphconductor/conductor"
)

const (
	usualLimit = 25
	mostLimit  = 1000

	// A merged list's cursor is its two sources' with cursorJoint between. Either may be exhausted.
	cursorJoint = "~"
	exhausted   = "end"
)

// source is one page of a list, taken item by item.
type source[T any] struct {
	fetch func(conductor.Page) (items []T, next string, _ error)

	from, next string
	items      []T
	taken      int
}

func (s *source[T]) open(cursor string, limit int) (err error) {
	if s.from = cursor; cursor != exhausted {
		s.items, s.next, err = s.fetch(conductor.Page{Limit: limit, Cursor: cursor})
	}
	return err
}

func (s *source[T]) left() int { return len(s.items) - s.taken }
func (s *source[T]) peek() T   { return s.items[s.taken] }

func (s *source[T]) take() T {
	s.taken++
	return s.items[s.taken-1]
}

// starved reports whether the next item is on another page.
func (s *source[T]) starved() bool { return s.left() == 0 && s.next != "" }

// rest gives the cursor of what was not taken. Cursors are opaque, so one within the page takes a shorter read.
func (s *source[T]) rest() (string, error) {
	switch {
	case s.left() == 0:
		return cmp.Or(s.next, exhausted), nil
	case s.taken == 0:
		return s.from, nil
	}
	_, next, err := s.fetch(conductor.Page{Limit: s.taken, Cursor: s.from})
	return cmp.Or(next, exhausted), err
}
