package memory

type set[T comparable] map[T]bool

func setOf[T comparable](values []T) set[T] {
	s := make(set[T], len(values))
	for _, value := range values {
		s[value] = true
	}
	return s
}

// add inserts a value and reports whether it was new.
func (s set[T]) add(value T) bool {
	isNew := !s[value]
	s[value] = true
	return isNew
}

// addAll inserts values and returns those that were new, in order. The result is never nil.
func (s set[T]) addAll(values []T) []T {
	added := []T{}
	for _, value := range values {
		if s.add(value) {
			added = append(added, value)
		}
	}
	return added
}
