// Package slicesx has the slice functions that the standard library lacks.
package slicesx

// Map converts each item. The result is never nil, so an empty one is encoded as [] in JSON.
func Map[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
